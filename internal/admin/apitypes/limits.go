package apitypes

// Limit is a limit beside its use, at the node that was asked.
type Limit struct {
	Name  string `json:"name" example:"max_mappings" doc:"Its key in the configuration."`
	Limit int    `json:"limit" doc:"0 is no limit."`

	Used    *int    `json:"used,omitempty" doc:"For a rate, the mean of the last minute or two. Absent if the limit is for each address or destination."`
	Refused *uint64 `json:"refused,omitempty" doc:"What it has refused since the server started. Absent if that is not counted."`
}

// Limits is those of the server, a site or a subscriber.
type Limits []Limit

// Named returns one of them, or the zero Limit.
func (all Limits) Named(name string) Limit {
	for _, limit := range all {
		if limit.Name == name {
			return limit
		}
	}
	return Limit{}
}
