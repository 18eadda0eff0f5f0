package apitypes

import "time"

// Alert is an event: something has gone wrong, or has come right.
type Alert struct {
	Type string    `json:"type" example:"site.down"`
	Time time.Time `json:"time"`
	AlertDetails
}

// AlertDetails is also the data of a webhook's request.
type AlertDetails struct {
	ID         string `json:"id"`
	Message    string `json:"message"`
	Node       string `json:"node,omitempty" doc:"The node of a cluster that has seen it."`
	Customer   string `json:"customer,omitempty"`
	Site       string `json:"site,omitempty"`
	Subscriber string `json:"subscriber,omitempty"`
	Cause      string `json:"cause,omitempty" doc:"Why a site is down, or the kind of a conflict."`
	EID        string `json:"eid,omitempty"`
	Instance   uint32 `json:"instance,omitempty"`
	RLOC       string `json:"rloc,omitempty"`
	Quota      string `json:"quota,omitempty" doc:"The key that sets the limit."`
	Used       int    `json:"used,omitempty"`
	Limit      int    `json:"limit,omitempty"`
}

// Webhook is the state of one receiver of alerts. The counts are this node's, since it started.
type Webhook struct {
	Name         string     `json:"name" doc:"The scheme and host of its URL. Later ones at the same host end in #2, #3 and so on."`
	Events       []string   `json:"events,omitempty" doc:"The types that it gets. Absent means all."`
	State        string     `json:"state" enum:"ok,failing,standby,waiting" doc:"In standby another node sends. It is waiting while etcd is out of reach."`
	Error        string     `json:"error,omitempty"`
	Pending      uint64     `json:"pending" doc:"Events that it has yet to get or to pass over."`
	Delivered    uint64     `json:"delivered"`
	Failures     uint64     `json:"failures" doc:"Attempts that have failed."`
	Dropped      uint64     `json:"dropped"`
	LastDelivery *time.Time `json:"last_delivery,omitempty"`
}
