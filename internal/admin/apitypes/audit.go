package apitypes

// AuditObject is what a bulk change did to one object.
type AuditObject struct {
	Action         string   `json:"action" enum:"create,change,delete"`
	Name           string   `json:"name"`
	Changes        []string `json:"changes,omitempty" doc:"What changed, in words. Only for 5,000 objects of one change."`
	Customer       string   `json:"customer,omitempty"`
	FormerCustomer string   `json:"former_customer,omitempty" doc:"The customer that the change took it from."`
}
