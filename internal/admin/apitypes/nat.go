package apitypes

import "time"

// NATBinding is the way to a router that is behind a NAT.
type NATBinding struct {
	Public  string `json:"public,omitempty" example:"192.0.2.2:58301" doc:"The NAT's address and port. It has no port until a lispers.net router has opened one, and is absent if the RTR is outside."`
	Private string `json:"private,omitempty" doc:"The router's own address, if it gave that."`
	RTR     string `json:"rtr" doc:"The locator that ITRs are given."`
	Outside bool   `json:"outside,omitempty" doc:"The RTR is one of nat.rtrs, and holds the binding."`
	Node    string `json:"node,omitempty" doc:"The other node of the cluster that heard the router. refreshed is then approximate."`

	Since     time.Time `json:"since" doc:"When the router first registered by this way, as far as the prefix's history goes back."`
	Refreshed time.Time `json:"refreshed" doc:"Its last Map-Register."`
}

// SubscriberSite is one of a subscriber's sites, and the addresses that it gives the subscriber now.
type SubscriberSite struct {
	Name      string       `json:"name"`
	Exists    bool         `json:"exists"`
	Addresses []string     `json:"addresses" doc:"Up to 32 that it has registered from directly."`
	NAT       []NATBinding `json:"nat,omitempty" doc:"As in the site's status."`
}

// NATStatus is the server's part in NAT traversal.
type NATStatus struct {
	Enabled         bool     `json:"enabled"`
	RTRs            []string `json:"rtrs,omitempty" doc:"The outside RTRs. Without any, this server is the RTR."`
	Unauthenticated bool     `json:"unauthenticated,omitempty" doc:"It also serves lispers.net's routers."`
	Registrations   int      `json:"registrations" doc:"Those of routers behind a NAT: one for each router and prefix."`
	InfoReplies     uint64   `json:"info_replies"`
	PacketsTo       uint64   `json:"packets_to" doc:"Relayed to a site behind a NAT."`
	PacketsFrom     uint64   `json:"packets_from" doc:"Relayed from one."`
}
