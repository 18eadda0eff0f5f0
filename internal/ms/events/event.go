// Package events tells an operator what has gone wrong, and what is right again.
//
//	mapdb, policy, prober --> Watcher --> Log (stored) --> the API, the event stream, webhooks
//	                             '------> Journal <-- the audit log
//	                                         '--> the process log, at a bounded rate
//
// The Watcher compares the server's state with what it has last reported. Both the events and
// what was reported are stored in one transaction, so a restart repeats nothing and misses nothing.
package events

import (
	"time"
)

// Type says what has happened. The names are stored, and are part of the API.
type Type string

// The types. Each trouble is followed by the type that ends it.
const (
	SiteDown        Type = "site.down"
	SiteUp          Type = "site.up"
	LocatorDown     Type = "locator.down"
	LocatorUp       Type = "locator.up"
	QuotaHigh       Type = "quota.high"
	QuotaNormal     Type = "quota.normal"
	ConflictStarted Type = "conflict.started"
	ConflictEnded   Type = "conflict.ended"
)

// Types lists all types.
var Types = []Type{SiteDown, SiteUp, LocatorDown, LocatorUp, QuotaHigh, QuotaNormal, ConflictStarted, ConflictEnded}

// IsTrouble reports whether the type is bad news.
func (t Type) IsTrouble() bool {
	return t == SiteDown || t == LocatorDown || t == QuotaHigh || t == ConflictStarted
}

// A condition is a state of a subject. One type of event begins it, and another ends it.
type condition struct {
	name         string
	begins, ends Type
}

var (
	siteIsUp      = condition{"site", SiteUp, SiteDown}
	locatorIsDown = condition{"locator", LocatorDown, LocatorUp}
	quotaIsHigh   = condition{"quota", QuotaHigh, QuotaNormal}
	inConflict    = condition{"conflict", ConflictStarted, ConflictEnded}
)

func (t Type) begins() bool { return t == SiteUp || t != SiteDown && t.IsTrouble() }

// Event is one change of a subject's state. Its JSON is stored, and shared through etcd.
type Event struct {
	// Position counts the events of one log, from 1.
	Position uint64 `json:"-"`
	// Subject is the same for all events of one thing, such as "site/leaf-a".
	Subject string `json:"subject"`
	// Previous is when the subject's event before this one was, if that is still known.
	Previous time.Time `json:"previous,omitzero"`

	Type Type      `json:"type"`
	Time time.Time `json:"time"`
	Details
}

// Details is what a webhook gets as the data of an event.
type Details struct {
	// ID is unique among all servers.
	ID      string `json:"id"`
	Message string `json:"message"`
	// Node is the node of a cluster that has seen it.
	Node       string `json:"node,omitempty"`
	Customer   string `json:"customer,omitempty"`
	Site       string `json:"site,omitempty"`
	Subscriber string `json:"subscriber,omitempty"`
	// Cause is why a site is down, or the kind of a conflict.
	Cause    string `json:"cause,omitempty"`
	EID      string `json:"eid,omitempty"`
	Instance uint32 `json:"instance,omitempty"`
	RLOC     string `json:"rloc,omitempty"`
	// Quota is the key that sets Limit.
	Quota string `json:"quota,omitempty"`
	Used  int    `json:"used,omitempty"`
	Limit int    `json:"limit,omitempty"`
}
