package apitypes

import "time"

// Health is what was last seen of a site or subscriber. Only LastHeard and LastSource outlast a restart.
type Health struct {
	Summary     string     `json:"summary" doc:"The state in words."`
	Node        string     `json:"node,omitempty" doc:"In a cluster, the node that was asked. last_heard and last_refusal are its own."`
	LastHeard   *time.Time `json:"last_heard,omitempty"`
	LastSource  string     `json:"last_source,omitempty"`
	LastRefusal *Refusal   `json:"last_refusal,omitempty"`

	HeardBeforeStart bool `json:"heard_before_start,omitempty" doc:"last_heard is from before the last start or upgrade."`
}

// Where returns " at node NAME" in a cluster, and "" for a server that runs alone.
func (health *Health) Where() string {
	if health.Node == "" {
		return ""
	}
	return " at node " + health.Node
}

// SiteStatus says whether a site is up, and if not, why.
type SiteStatus struct {
	State string `json:"state" enum:"up,down,nothing_received,disabled"`
	Health
	Registered int            `json:"registered" doc:"Prefixes that it has registered."`
	Prefixes   []PrefixStatus `json:"prefixes" doc:"One for each configured prefix."`
	KeysInUse  []string       `json:"keys_in_use" doc:"Labels of the keys that signed its registrations (the first 10,000). Empty in lists."`
	Conflicts  []Conflict     `json:"conflicts" doc:"The first 20."`
	Limits     Limits         `json:"limits,omitempty" doc:"max_prefixes."`

	Locators    []ProbedLocator `json:"locators,omitempty" doc:"Up to 32 usable ones of its first 1000 prefixes."`
	Unreachable bool            `json:"unreachable,omitempty" doc:"None of those prefixes' locators answers, and one has stopped."`
	Unconfirmed bool            `json:"unconfirmed,omitempty" doc:"It is up only on registrations that were restored at a start."`
	Overridden  bool            `json:"overridden,omitempty" doc:"A static mapping answers for some of what it has registered."`

	Subscriber string       `json:"subscriber,omitempty" doc:"The subscriber that lists it in its sites."`
	NAT        []NATBinding `json:"nat,omitempty" doc:"Those behind a NAT, of the first 32 routers of its first 1000 prefixes."`
	Advice     string       `json:"advice,omitempty" doc:"What to do about a refusal of NAT traversal."`
}

// ProbedLocator is what this node's RLOC probes have shown of a locator.
type ProbedLocator struct {
	RLOC  string `json:"rloc"`
	Probe string `json:"probe" enum:"unknown,answering,mute,stopped"`
}

// PrefixStatus is a configured prefix, and the latest of the first registrations in it.
type PrefixStatus struct {
	EID          string     `json:"eid"`
	Instance     uint32     `json:"instance"`
	Up           bool       `json:"up"`
	LastRegister *time.Time `json:"last_register,omitempty"`
	ETR          string     `json:"etr,omitempty"`
	Node         string     `json:"node,omitempty" doc:"The other node of the cluster that heard it. last_register is then approximate."`

	Unconfirmed  bool     `json:"unconfirmed,omitempty" doc:"Its registrations were restored at a start, and not heard since."`
	Overridden   bool     `json:"overridden,omitempty" doc:"Static mappings answer in place of all its registrations."`
	OverriddenBy []string `json:"overridden_by,omitempty" doc:"Up to 8 static mappings that answer for registered space in it."`
}

// SubscriberStatus says whether a subscriber is served, and if not, why.
type SubscriberStatus struct {
	State string `json:"state" enum:"active,refused,nothing_received,disabled,expired"`
	Health
	Today  Counts           `json:"today"`
	Limits Limits           `json:"limits,omitempty" doc:"packets_per_second, assist (the limit is its max_packets) and, with pubsub, max_subscriptions."`
	Sites  []SubscriberSite `json:"sites,omitempty" doc:"One for each of its sites. Absent in lists."`
}
