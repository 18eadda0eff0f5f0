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

// Onboarding asks for a new customer with its first site, and a subscriber that follows that site.
type Onboarding struct {
	Customer object.Customer `json:"customer"`
	Site     object.Site     `json:"site" doc:"Its name is the customer's unless it has one. Without keys, one is generated."`
	RLOCs    []string        `json:"rlocs,omitempty" doc:"The address of each of the site's routers."`
	Servers  []string        `json:"servers,omitempty" doc:"The servers as the routers reach them. By default this one."`
	NAT      bool            `json:"nat,omitempty" doc:"The routers may be behind a NAT."`
}

// Onboarded is what an Onboarding has made.
type Onboarded struct {
	Customer      object.Customer   `json:"customer"`
	Site          object.Site       `json:"site"`
	Subscriber    object.Subscriber `json:"subscriber"`
	Key           object.Key        `json:"key" doc:"The site's last key. It has its secret, this once, if the server generated it."`
	RouterConfigs []RouterConfig    `json:"router_configs" doc:"Each router's, in every form. They have the secret if key has."`
	Outcome
}
