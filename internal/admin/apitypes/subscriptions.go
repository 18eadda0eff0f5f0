package apitypes

import "time"

// Subscription is one router's request to be told when a prefix changes (RFC 9437).
type Subscription struct {
	Subscriber     string     `json:"subscriber"`
	XTRID          string     `json:"xtr_id"`
	EID            string     `json:"eid"`
	Instance       uint32     `json:"instance"`
	ITRRLOCs       []string   `json:"itr_rlocs" doc:"Where its Map-Notifies go."`
	Since          time.Time  `json:"since"`
	LastPublished  *time.Time `json:"last_published,omitempty" doc:"Absent if no change was published since the server started."`
	Unacknowledged bool       `json:"unacknowledged" doc:"Whether the last Map-Notify has had no Ack."`
}

// Publishing sums up the subscriptions.
type Publishing struct {
	Subscriptions   int    `json:"subscriptions"`
	Publications    uint64 `json:"publications"`
	Retransmissions uint64 `json:"retransmissions"`
	Unacknowledged  uint64 `json:"unacknowledged" doc:"Map-Notifies that were given up on."`
}
