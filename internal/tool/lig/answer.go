package lig

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Answer is a Map-Reply and how it came. Its JSON is that of "lispms lig --json".
type Answer struct {
	EID      string         `json:"eid"`
	Resolver netip.AddrPort `json:"resolver"`
	// From is the resolver or an ETR.
	From     netip.AddrPort `json:"from"`
	Attempts int            `json:"attempts"`
	// RTTMillis is the time since the last attempt.
	RTTMillis float64  `json:"rtt_ms"`
	Records   []Record `json:"records"`
}

// Record is one mapping of an Answer.
type Record struct {
	EID           string `json:"eid"`
	Instance      uint32 `json:"instance"`
	TTLMinutes    uint32 `json:"ttl_minutes"`
	Version       uint16 `json:"version"`
	Authoritative bool   `json:"authoritative"`
	// Action is set for a record without locators.
	Action   string    `json:"action,omitempty"`
	Locators []Locator `json:"locators"`
}

// Locator is one locator of a Record.
type Locator struct {
	// RLOC is not set for a type of locator that has no IP address.
	RLOC      netip.Addr `json:"rloc,omitzero"`
	AltRLOC   netip.Addr `json:"alt_rloc,omitzero"`
	Priority  uint8      `json:"priority"`
	Weight    uint8      `json:"weight"`
	Reachable bool       `json:"reachable"`
	GPE       bool       `json:"gpe"`
	// Hops are those of an explicit locator path.
	Hops []netip.Addr `json:"hops,omitempty"`
}

func newAnswer(q Query, from netip.AddrPort, records []lisp.Record, attempts int, rtt time.Duration) *Answer {
	return &Answer{
		EID:       q.EID.String(),
		Resolver:  q.Resolver,
		From:      from,
		Attempts:  attempts,
		RTTMillis: float64(rtt.Microseconds()) / 1000,
		Records:   newRecords(records),
	}
}

func hopsOf(l lisp.Locator) (hops []netip.Addr) {
	for _, hop := range l.AppendHops(nil) {
		hops = append(hops, hop.Addr)
	}
	return hops
}

// newRecords never returns nil, so that JSON shows an empty list.
func newRecords(records []lisp.Record) []Record {
	list := []Record{}
	for _, r := range records {
		record := Record{
			EID:           r.EID.String(),
			Instance:      r.EID.Instance(),
			TTLMinutes:    r.TTL,
			Version:       uint16(r.Version),
			Authoritative: r.Authoritative,
			Locators:      []Locator{},
		}
		if r.Locators.Len() == 0 {
			record.Action = r.Action.String()
		}
		for l := range r.Locators.All() {
			record.Locators = append(record.Locators, Locator{
				RLOC:      l.Addr,
				AltRLOC:   l.AltAddr,
				Priority:  l.Priority,
				Weight:    l.Weight,
				Reachable: l.Reachable,
				GPE:       l.GPE,
				Hops:      hopsOf(l),
			})
		}
		list = append(list, record)
	}
	return list
}
