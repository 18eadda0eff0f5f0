package apitypes

import (
	"fmt"
	"strings"
	"time"
)

// Record is a mapping as routers get it.
type Record struct {
	EID        string    `json:"eid"`
	Instance   uint32    `json:"instance"`
	Version    uint16    `json:"version"`
	TTLMinutes uint32    `json:"ttl_minutes"`
	Action     string    `json:"action,omitempty" doc:"Set when there are no locators."`
	Locators   []Locator `json:"locators"`
}

// Locator is one of a record's locators.
type Locator struct {
	RLOC      string `json:"rloc" doc:"\"other\" for a kind that has no IP address."`
	Priority  uint8  `json:"priority"`
	Weight    uint8  `json:"weight"`
	Reachable bool   `json:"reachable"`
	GPE       bool   `json:"gpe,omitempty"`
	Probe     string `json:"probe,omitempty" enum:"answering,mute,stopped" doc:"By this node's probes. Absent if unknown."`

	Hops []string `json:"hops,omitempty" doc:"Those of an explicit locator path, in order."`
}

// Place returns the locator's address, or its path.
func (l Locator) Place() string {
	if len(l.Hops) > 0 {
		return PathText(l.Hops)
	}
	return l.RLOC
}

// PathText returns an explicit locator path as "192.0.2.4 > 192.0.2.3".
func PathText(hops []string) string { return strings.Join(hops, " > ") }

// Registration is a prefix in the mapping table, with each ETR's registration of it.
type Registration struct {
	Record
	Site     string `json:"site,omitempty" doc:"Absent when a static mapping answers."`
	Static   bool   `json:"static"`
	Revision uint64 `json:"revision"`
	ETRs     []ETR  `json:"etrs"`

	Unconfirmed bool   `json:"unconfirmed,omitempty" doc:"A registration answers, and none of its ETRs is confirmed."`
	Overrides   string `json:"overrides,omitempty" doc:"The site whose registration would answer without this static mapping."`
}

// ETR is one router's registration of a prefix.
type ETR struct {
	Address      string    `json:"address"`
	XTRID        string    `json:"xtr_id,omitempty"`
	Node         string    `json:"node,omitempty" doc:"The other node of the cluster that it registers with. last_register is then approximate."`
	Role         string    `json:"role" enum:"answering,standby,displaced"`
	LastRegister time.Time `json:"last_register"`
	Expires      time.Time `json:"expires"`
	Confirmed    bool      `json:"confirmed" doc:"False until it has registered since the server started."`
	Overridden   bool      `json:"overridden,omitempty" doc:"A static mapping answers in its place."`
	Key          string    `json:"key,omitempty" doc:"The label of the key that it signs with."`
	ProxyReply   bool      `json:"proxy_reply"`
	Merge        bool      `json:"merge"`
	Version      uint16    `json:"version"`
	Locators     []Locator `json:"locators"`

	NAT   *NATBinding `json:"nat,omitempty" doc:"Present if it is behind a NAT."`
	Since *time.Time  `json:"since,omitempty" doc:"Only among a site's hosts: when the prefix came to this ETR, as far as its history goes back."`
}

// Conflict is a prefix whose ETRs disagree.
type Conflict struct {
	EID         string `json:"eid"`
	Instance    uint32 `json:"instance"`
	Site        string `json:"site"`
	Kind        string `json:"kind" enum:"version,locators,flapping"`
	Description string `json:"description"`
	ETRs        []ETR  `json:"etrs"`
}

// Revision is one change of a prefix.
type Revision struct {
	EID      string    `json:"eid"`
	Instance uint32    `json:"instance"`
	Revision uint64    `json:"revision"`
	Time     time.Time `json:"time"`
	Cause    string    `json:"cause" enum:"registered,withdrawn,expired,revoked,configured,unconfigured"`
	ETR      string    `json:"etr,omitempty"`
	Site     string    `json:"site,omitempty"`
	Record   *Record   `json:"record,omitempty" doc:"The result. Absent if the prefix was left without a mapping."`
	Changes  []string  `json:"changes,omitempty" doc:"How it differs from the revision before, in words. Not in events."`
}

// Lookup is the answer that a Map-Request would get.
type Lookup struct {
	Records []Record      `json:"records" doc:"Empty if the peer would have to be asked."`
	Match   *Registration `json:"match,omitempty" doc:"Absent when the answer is negative, or a peer's."`
	Owner   string        `json:"owner,omitempty" doc:"The site that is configured with this EID."`
	Peer    string        `json:"peer,omitempty" doc:"The other provider that answers for it. The records are then from the cache."`

	OwnerDisabled  bool         `json:"owner_disabled,omitempty" doc:"That site is disabled, so it cannot register."`
	OwnerSuspended bool         `json:"owner_suspended,omitempty" doc:"It is disabled because its customer is."`
	OtherInstances []SitePrefix `json:"other_instances,omitempty" doc:"If nobody has the EID: up to 8 sites that have it, or a part of it, in other instances."`
	Warned
}

// SitePrefix is a prefix that a site is configured with.
type SitePrefix struct {
	Site     string `json:"site"`
	EID      string `json:"eid"`
	Instance uint32 `json:"instance"`
}

// String returns a clause such as "site b has 10.0.0.0/8 in instance 7".
func (p SitePrefix) String() string {
	return fmt.Sprintf("site %s has %s in instance %d", p.Site, p.EID, p.Instance)
}
