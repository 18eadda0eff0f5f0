package config

import (
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	defaultTTL      = 24 * time.Hour
	defaultPriority = 1
	defaultWeight   = 100
	// maxRecordSize leaves room for headers within lisp.MaxMessageSize.
	maxRecordSize = 1152
)

// Mapping is the document form of a static mapping.
type Mapping struct {
	EID         string    `json:"eid" required:"false"`
	Instance    uint32    `json:"instance,omitempty"`
	Description string    `json:"description,omitempty"`
	Version     int       `json:"version,omitempty"`
	TTL         string    `json:"ttl,omitempty"`
	Locators    []Locator `json:"locators,omitempty"`
	// Action stands in place of Locators.
	Action string `json:"action,omitempty"`
}

// Locator is one of a static mapping's locators.
type Locator struct {
	RLOC     string `json:"rloc"`
	Priority *int   `json:"priority,omitempty"`
	Weight   *int   `json:"weight,omitempty"`
	GPE      bool   `json:"gpe,omitempty"`
}

// Compile checks the mapping by itself. Its error is of type Problems.
func (m Mapping) Compile() (lisp.Record, error) { return compileAlone(m.compile) }

func (m Mapping) compile(at *place) lisp.Record {
	record := lisp.Record{
		EID:     at.eidAndInstance(m.EID, m.Instance),
		Version: lisp.Version(at.key("version").upTo(int(lisp.MaxVersion), m.Version)),
		TTL:     at.key("ttl").minutes(m.TTL),
	}
	at.key("description").description(m.Description)
	switch {
	case m.Action != "" && len(m.Locators) > 0:
		at.key("action").fail("expected locators or an action, not both")
	case m.Action != "":
		record.Action = at.key("action").action(m.Action)
	case len(m.Locators) == 0:
		at.key("locators").fail("expected at least one locator, or an action")
	case len(m.Locators) > math.MaxUint8:
		at.key("locators").fail(fmt.Sprintf("expected a record of at most %d bytes, found %d locators", maxRecordSize, len(m.Locators)))
	default:
		record.Locators = at.key("locators").locators(m.Locators)
		if record.EID.IsValid() && record.Size() > maxRecordSize {
			at.key("locators").fail(fmt.Sprintf("expected a record of at most %d bytes, found %d", maxRecordSize, record.Size()))
		}
	}
	return record
}

func (p *place) minutes(text string) uint32 {
	if text == "" {
		return uint32(defaultTTL / time.Minute)
	}
	before := len(*p.problems)
	ttl := p.duration(text)
	if len(*p.problems) == before && (ttl == 0 || ttl%time.Minute != 0) {
		p.fail(fmt.Sprintf("expected whole minutes, at least 1m, found %s", ttl))
	}
	return uint32(ttl / time.Minute)
}

func (p *place) action(text string) lisp.Action {
	var names []string
	for action := range lisp.DropAuthFailure + 1 {
		names = append(names, action.String())
	}
	return lisp.Action(p.choice(text, names...))
}

func (p *place) locators(documents []Locator) lisp.Locators {
	var locators []lisp.Locator
	listed := claims[netip.Addr]{}
	for i, l := range documents {
		if locator := l.compile(p.item(i), listed); locator.Addr.IsValid() {
			locators = append(locators, locator)
		}
	}
	return lisp.NewLocators(locators...)
}

func (l Locator) compile(at *place, listed claims[netip.Addr]) lisp.Locator {
	locator := lisp.Locator{
		Addr:              at.key("rloc").unicast(l.RLOC),
		Priority:          uint8(at.key("priority").upTo(math.MaxUint8, valueOr(l.Priority, defaultPriority))),
		Weight:            uint8(at.key("weight").upTo(math.MaxUint8, valueOr(l.Weight, defaultWeight))),
		MulticastPriority: lisp.UnusablePriority,
		Reachable:         true,
		GPE:               l.GPE,
	}
	if locator.Addr.IsValid() {
		listed.claim(locator.Addr, at.key("rloc"))
	}
	return locator
}

func (p *place) unicast(text string) netip.Addr {
	parsed, err := netip.ParseAddr(text)
	addr := parsed.Unmap()
	switch {
	case err != nil || parsed.Zone() != "":
		p.fail(fmt.Sprintf("expected an IP address such as 192.0.2.9, found %.64q", text))
	case !addr.IsGlobalUnicast() && !addr.IsLoopback():
		p.fail(fmt.Sprintf("expected a unicast address; %s is unspecified, multicast, broadcast or link-local", addr))
	default:
		return addr
	}
	return netip.Addr{}
}
