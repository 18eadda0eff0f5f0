package apitypes

// Explanation is what the relay would do with a packet.
type Explanation struct {
	From     string `json:"from"`
	Source   string `json:"source"`
	To       string `json:"to"`
	Instance uint32 `json:"instance"`
	Relayed  bool   `json:"relayed"`
	Held     bool   `json:"held" doc:"The packet would wait for the peer's answer, so it is neither relayed nor dropped yet."`
	Drop     *Cause `json:"drop,omitempty"`
	Steps    []Step `json:"steps" doc:"The checks in order, up to the one that fails."`

	NotReached     []string     `json:"not_reached,omitempty" doc:"The names of the checks that were not made."`
	OtherInstances []SitePrefix `json:"other_instances,omitempty" doc:"As in a lookup."`
	Warned

	Subscriber string        `json:"subscriber,omitempty"`
	Mapping    *Registration `json:"mapping,omitempty"`
	Peer       string        `json:"peer,omitempty" doc:"The other provider that the destination is handed to."`
	Cached     *Record       `json:"cached,omitempty" doc:"That peer's mapping, if it is cached."`
	Locator    string        `json:"locator,omitempty"`
	Header     string        `json:"header,omitempty" example:"04 00 00 01 00 00 00 00"`
	ReplyTo    string        `json:"reply_to,omitempty" doc:"Where the Unsolicited Map-Reply would go."`
	Reply      []Record      `json:"reply,omitempty"`

	CoveringETRs []string `json:"covering_etrs,omitempty" doc:"ETRs of wider prefixes that are told of the mapping."`

	FromNAT   bool        `json:"from_nat,omitempty" doc:"The sender is a site behind a NAT."`
	Recipient string      `json:"recipient,omitempty" doc:"The subscriber of a destination behind a NAT. The sender then needs none."`
	NAT       *NATBinding `json:"nat,omitempty" doc:"The destination's binding, if this node has it."`
	Hops      []string    `json:"hops,omitempty" doc:"The explicit path on which locator is the next hop."`
}

// Step is one check of an Explanation.
type Step struct {
	Name   string `json:"name" enum:"subscriber,packet,limits,mapping,locator,header,reply"`
	OK     bool   `json:"ok"`
	Detail string `json:"detail"`
}
