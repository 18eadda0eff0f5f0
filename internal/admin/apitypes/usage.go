package apitypes

// UsageLine is what a subscriber or a customer used in a period.
type UsageLine struct {
	Period     string `json:"period,omitempty" doc:"A day or a month in UTC. Absent if it is all of the days."`
	Customer   string `json:"customer,omitempty" doc:"With by=customer, absent for what was no customer's."`
	Subscriber string `json:"subscriber,omitempty"`
	Counts
}

// UsageSummary is the totals of some days.
type UsageSummary struct {
	From    string      `json:"from" format:"date"`
	To      string      `json:"to" format:"date"`
	Total   Counts      `json:"total"`
	Periods []UsageLine `json:"periods" doc:"The total of each period with any usage."`
	Top     []UsageLine `json:"top" doc:"Those that used the most bytes, the largest first."`
}
