package config

import (
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

// DatabaseEntry is one of the mappings of a router's own site.
type DatabaseEntry struct {
	EID      string            `json:"eid"`
	Instance uint32            `json:"instance,omitempty"`
	Version  int               `json:"version,omitempty"`
	TTL      string            `json:"ttl,omitempty"`
	Locators []DatabaseLocator `json:"locators,omitempty"`
}

// DatabaseLocator is a locator of this router, or of another router of its site.
type DatabaseLocator struct {
	RLOC      string `json:"rloc"`
	Priority  *int   `json:"priority,omitempty"`
	Weight    *int   `json:"weight,omitempty"`
	GPE       *bool  `json:"gpe,omitempty"`
	Reachable *bool  `json:"reachable,omitempty"`
}

func (x *XTR) compileDatabase(at *place, s *XTRSettings, deviceOf map[attachment]int) {
	hasEthernet := slices.ContainsFunc(s.Devices, func(d device.Spec) bool { return d.Ethernet })
	advertise := valueOr(x.GPE, hasEthernet)
	if s.Router.GPE = advertise || len(x.GPERLOCs) > 0; hasEthernet && !s.Router.GPE {
		at.key("gpe").fail("expected true, since only GPE can carry the frames of an ethernet device")
	}
	listed := claims[lisp.EID]{}
	for i, entry := range x.Database {
		item := at.key("database").item(i)
		record := lisp.Record{
			EID:     item.eidAndInstance(entry.EID, entry.Instance),
			Version: lisp.Version(item.key("version").upTo(int(lisp.MaxVersion), entry.Version)),
			TTL:     item.key("ttl").minutes(entry.TTL),
		}
		locators := entry.locators(item.key("locators"), s.Router.RLOCs, advertise)
		// What one of its own locators advertises, the router must speak.
		s.Router.GPE = s.Router.GPE || slices.ContainsFunc(locators, func(l lisp.Locator) bool { return l.GPE && slices.Contains(s.Router.RLOCs, l.Addr) })
		if !record.EID.IsValid() {
			continue
		}
		listed.claim(record.EID, item.key("eid"))
		item.key("eid").attach(record.EID, s.Devices, deviceOf)
		if record.Locators = lisp.NewLocators(locators...); record.Size() > maxRecordSize {
			item.key("locators").fail(fmt.Sprintf("expected a record of at most %d bytes, found %d", maxRecordSize, record.Size()))
		}
		s.Router.Database = append(s.Router.Database, record)
	}
}

// attach finds the device that delivers to eid, and tells it of its own EID space.
func (p *place) attach(eid lisp.EID, devices []device.Spec, deviceOf map[attachment]int) {
	needed := attachment{eid.Instance(), eid.Family() == lisp.MAC || eid.Family() == lisp.NSH}
	switch i, found := deviceOf[needed]; {
	case eid.Family() == lisp.Name:
		p.fail("expected an IP, MAC or NSH prefix, since no packet is addressed to a name")
	case !found:
		p.fail(fmt.Sprintf("expected %s under devices, to deliver its packets to", needed))
	case !needed.ethernet:
		p.needsRoomForIPv6(eid.Prefix(), devices[i].MTU)
		devices[i].Local = append(devices[i].Local, eid.Prefix())
	}
}

func (e DatabaseEntry) locators(at *place, own []netip.Addr, advertise bool) []lisp.Locator {
	documents := e.Locators
	if len(documents) > math.MaxUint8 {
		at.fail(fmt.Sprintf("expected a record of at most %d bytes, found %d locators", maxRecordSize, len(documents)))
		return nil
	}
	if len(documents) == 0 {
		for _, rloc := range own {
			documents = append(documents, DatabaseLocator{RLOC: rloc.String()})
		}
	}
	var locators []lisp.Locator
	listed := claims[netip.Addr]{}
	for i, l := range documents {
		locator := Locator{RLOC: l.RLOC, Priority: l.Priority, Weight: l.Weight}.compile(at.item(i), listed)
		locator.Reachable = valueOr(l.Reachable, true)
		locator.GPE = valueOr(l.GPE, advertise && slices.Contains(own, locator.Addr))
		if locator.Addr.IsValid() {
			locators = append(locators, locator)
		}
	}
	return locators
}
