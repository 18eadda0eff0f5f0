package config

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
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

func (f *File) compileDatabase(root *yamlconf.Field, s *Settings, deviceOf map[attachment]int) {
	hasEthernet := slices.ContainsFunc(s.Devices, func(d device.Spec) bool { return d.Ethernet })
	advertiseGPE := yamlconf.ValueOr(f.GPE, hasEthernet)
	s.Router.GPE = advertiseGPE || len(f.GPERLOCs) > 0
	if hasEthernet && !s.Router.GPE {
		root.Key("gpe").Fail("expected true, since only GPE can carry the frames of an ethernet device")
	}
	eids := yamlconf.Unique[lisp.EID]{}
	for i, entry := range f.Database {
		at := root.Key("database").Item(i)
		mapping := object.Mapping{EID: entry.EID, Instance: entry.Instance, Version: entry.Version, TTL: entry.TTL}
		record := mapping.RecordHeader(at)
		locators := entry.compileLocators(at.Key("locators"), s.Router.RLOCs, advertiseGPE)
		for _, locator := range locators {
			// If one of its own locators advertises GPE, the router must speak it.
			if locator.GPE && slices.Contains(s.Router.RLOCs, locator.Addr) {
				s.Router.GPE = true
			}
		}
		if !record.EID.IsValid() {
			continue
		}
		eids.Add(record.EID, at.Key("eid"))
		attachToDevice(at.Key("eid"), record.EID, s.Devices, deviceOf)
		record.Locators = lisp.NewLocators(locators...)
		object.CheckRecordSize(at.Key("locators"), record)
		s.Router.Database = append(s.Router.Database, record)
	}
}

// attachToDevice checks that a device delivers packets for eid, and adds an IP prefix to that device's local ones.
func attachToDevice(at *yamlconf.Field, eid lisp.EID, devices []device.Spec, deviceOf map[attachment]int) {
	needed := attachment{instance: eid.Instance(), ethernet: eid.Family() == lisp.MAC || eid.Family() == lisp.NSH}
	i, found := deviceOf[needed]
	switch {
	case eid.Family() == lisp.Name:
		at.Fail("expected an IP, MAC or NSH prefix, since no packet is addressed to a name")
	case !found:
		at.Failf("expected %s under devices, to deliver its packets to", needed)
	case !needed.ethernet:
		checkMTUForIPv6(at, eid.Prefix(), devices[i].MTU)
		devices[i].Local = append(devices[i].Local, eid.Prefix())
	}
}

// compileLocators takes the router's own RLOCs if the entry lists none.
func (e DatabaseEntry) compileLocators(at *yamlconf.Field, rlocs []netip.Addr, advertiseGPE bool) []lisp.Locator {
	docs := e.Locators
	if len(docs) == 0 {
		for _, rloc := range rlocs {
			docs = append(docs, DatabaseLocator{RLOC: rloc.String()})
		}
	}
	var common []object.Locator
	for _, doc := range docs {
		common = append(common, object.Locator{RLOC: doc.RLOC, Priority: doc.Priority, Weight: doc.Weight})
	}
	return object.CompileLocators(at, common, func(i int, locator *lisp.Locator) {
		locator.Reachable = yamlconf.ValueOr(docs[i].Reachable, true)
		locator.GPE = yamlconf.ValueOr(docs[i].GPE, advertiseGPE && slices.Contains(rlocs, locator.Addr))
	})
}
