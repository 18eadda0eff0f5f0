package object

import (
	"math"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/yamlconf"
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
	// Action makes it a negative mapping, which has no Locators.
	Action string `json:"action,omitempty"`
}

// Locator is one of a static mapping's locators.
type Locator struct {
	RLOC     string `json:"rloc"`
	Priority *int   `json:"priority,omitempty"`
	Weight   *int   `json:"weight,omitempty"`
	GPE      bool   `json:"gpe,omitempty"`
}

// Compile checks the mapping by itself.
func (m Mapping) Compile() (lisp.Record, error) { return yamlconf.Compile(m.compile) }

func (m Mapping) compile(at *yamlconf.Field) lisp.Record {
	record := m.RecordHeader(at)
	CheckDescription(at.Key("description"), m.Description)
	switch {
	case m.Action != "" && len(m.Locators) > 0:
		at.Key("action").Fail("expected locators or an action, not both")
	case m.Action != "":
		record.Action = readAction(at.Key("action"), m.Action)
	case len(m.Locators) == 0:
		at.Key("locators").Fail("expected at least one locator, or an action")
	default:
		record.Locators = lisp.NewLocators(CompileLocators(at.Key("locators"), m.Locators, nil)...)
		CheckRecordSize(at.Key("locators"), record)
	}
	return record
}

// RecordHeader returns a record with the mapping's EID, version and TTL, and no locators.
func (m Mapping) RecordHeader(at *yamlconf.Field) lisp.Record {
	return lisp.Record{
		EID:     ReadEID(at, m.EID, m.Instance),
		Version: lisp.Version(at.Key("version").UpTo(int(lisp.MaxVersion), m.Version)),
		TTL:     readTTL(at.Key("ttl"), m.TTL),
	}
}

// readTTL returns minutes, the unit of a record's TTL.
func readTTL(at *yamlconf.Field, text string) uint32 {
	if text == "" {
		return uint32(defaultTTL / time.Minute)
	}
	ttl := at.Duration(text)
	if !at.Failed() && (ttl == 0 || ttl%time.Minute != 0) {
		at.Failf("expected whole minutes, at least 1m, found %s", ttl)
	}
	return uint32(ttl / time.Minute)
}

func readAction(at *yamlconf.Field, text string) lisp.Action {
	var names []string
	for action := range lisp.DropAuthFailure + 1 {
		names = append(names, action.String())
	}
	return lisp.Action(at.Choice(text, names...))
}

// CompileLocators checks a record's locators, and returns those with a valid
// address. If adjust is not nil, it may change each, given its index in docs.
func CompileLocators(at *yamlconf.Field, docs []Locator, adjust func(int, *lisp.Locator)) []lisp.Locator {
	if len(docs) > math.MaxUint8 {
		at.Failf("expected a record of at most %d bytes, found %d locators", maxRecordSize, len(docs))
		return nil
	}
	var locators []lisp.Locator
	addrs := yamlconf.Unique[netip.Addr]{}
	for i, doc := range docs {
		item := at.Item(i)
		locator := lisp.Locator{
			Addr:              item.Key("rloc").Unicast(doc.RLOC),
			Priority:          item.Key("priority").Uint8(yamlconf.ValueOr(doc.Priority, defaultPriority)),
			Weight:            item.Key("weight").Uint8(yamlconf.ValueOr(doc.Weight, defaultWeight)),
			MulticastPriority: lisp.UnusablePriority,
			Reachable:         true,
			GPE:               doc.GPE,
		}
		if !locator.Addr.IsValid() {
			continue
		}
		addrs.Add(locator.Addr, item.Key("rloc"))
		if adjust != nil {
			adjust(i, &locator)
		}
		locators = append(locators, locator)
	}
	return locators
}

// CheckRecordSize checks that a record fits one control message.
func CheckRecordSize(at *yamlconf.Field, record lisp.Record) {
	if record.EID.IsValid() && record.Size() > maxRecordSize {
		at.Failf("expected a record of at most %d bytes, found %d", maxRecordSize, record.Size())
	}
}
