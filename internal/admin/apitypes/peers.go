package apitypes

import "time"

// Peer is another provider's mapping system. Counts are since it was configured, on this node.
type Peer struct {
	Name     string   `json:"name"`
	Kind     string   `json:"kind" enum:"resolvers,ddt"`
	Servers  []string `json:"servers" doc:"Its Map-Resolvers or its DDT roots."`
	Prefixes []string `json:"prefixes" doc:"With the instance in brackets, unless it is 0."`
	State    string   `json:"state" enum:"answering,not_answering,nothing_received" doc:"By the lookup that ended last."`
	Summary  string   `json:"summary" doc:"The state in words."`

	LastAnswer       *time.Time `json:"last_answer,omitempty"`
	LastAnswerMillis float64    `json:"last_answer_ms,omitempty" doc:"How long that lookup took."`
	LastFailure      *time.Time `json:"last_failure,omitempty"`
	Lookups          uint64     `json:"lookups"`
	Requests         uint64     `json:"requests" doc:"Messages sent for the lookups."`
	Failures         uint64     `json:"failures" doc:"Lookups that ended without an answer."`
	Referrals        uint64     `json:"referrals"`
	CachedMappings   int        `json:"cached_mappings"`
	CachedReferrals  int        `json:"cached_referrals"`
	Subscribed       int        `json:"subscribed" doc:"Prefixes that the peer keeps up to date."`
	Publications     uint64     `json:"publications" doc:"Changes that it has pushed."`

	DoubtRenewals    uint64 `json:"doubt_renewals" doc:"Lookups of cached entries for requests with the s bit."`
	AgeRenewals      uint64 `json:"age_renewals" doc:"Lookups of cached entries that were in use."`
	UnrenewedAnswers uint64 `json:"unrenewed_answers" doc:"Requests with the s bit that got the cached answer."`
}

// PeerFlush says what to remove from the peers' caches.
type PeerFlush struct {
	Peer string `json:"peer,omitempty" maxLength:"64" doc:"The default is all peers."`
	EID  string `json:"eid,omitempty" maxLength:"128" doc:"Only what overlaps this prefix. Its instance is in brackets."`
}

// PeerFlushed counts what a flush removed.
type PeerFlushed struct {
	Mappings  int    `json:"mappings"`
	Referrals int    `json:"referrals"`
	Node      string `json:"node,omitempty" doc:"In a cluster, the only node whose caches were flushed."`
	Outcome
}

// CachedMapping is a record as a peer gave it.
type CachedMapping struct {
	Record
	Expires time.Time `json:"expires"`
}

// Referral is a cached DDT delegation.
type Referral struct {
	EID      string    `json:"eid"`
	Instance uint32    `json:"instance"`
	Action   string    `json:"action" example:"ms-referral"`
	Nodes    []string  `json:"nodes"`
	Expires  time.Time `json:"expires"`
}

// Peering sums up the peers.
type Peering struct {
	Peers           int `json:"peers"`
	NotAnswering    int `json:"not_answering"`
	CachedMappings  int `json:"cached_mappings"`
	CachedReferrals int `json:"cached_referrals"`
	HeldPackets     int `json:"held_packets" doc:"Packets that wait for a peer's answer now."`
	HeldBytes       int `json:"held_bytes"`
	HeldRequests    int `json:"held_requests"`
}
