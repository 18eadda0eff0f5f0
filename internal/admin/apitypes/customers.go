package apitypes

import "github.com/lispms/lispms/internal/object"

// Customer owns sites and subscribers.
type Customer struct {
	object.Customer
	Meta
	Status *CustomerStatus `json:"status,omitempty" readOnly:"true"`
}

// CustomerStatus counts what a customer owns.
type CustomerStatus struct {
	Sites       int `json:"sites"`
	SitesUp     int `json:"sites_up"`
	Subscribers int `json:"subscribers"`
}
