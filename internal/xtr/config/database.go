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
		locators, named := entry.compileLocators(at.Key("locators"), s, advertiseGPE)
		if !record.EID.IsValid() {
			continue
		}
		eids.Add(record.EID, at.Key("eid"))
		attachToDevice(at.Key("eid"), record.EID, s.Devices, deviceOf)
		record.Locators = lisp.NewLocators(locators...)
		largest := record
		largest.Locators = expand(record.Locators, named, mostAddrs())
		object.CheckRecordSize(at.Key("locators"), largest)
		if len(named) > 0 {
			s.interfaceLocators = append(s.interfaceLocators, namedLocators{len(s.Router.Database), named})
		}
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
func (e DatabaseEntry) compileLocators(
	at *yamlconf.Field, s *Settings, advertiseGPE bool,
) (literal []lisp.Locator, named []interfaceLocator) {
	docs := e.Locators
	if len(docs) == 0 {
		for _, rloc := range s.RLOCs {
			docs = append(docs, DatabaseLocator{RLOC: rloc.String()})
		}
	}
	var common []object.Locator
	// An interface is read with an address of the discard prefix (RFC 6666) in its place.
	standIn := netip.MustParseAddr("100::")
	interfaces := yamlconf.Unique[string]{}
	for i, doc := range docs {
		if namesInterface(doc.RLOC) {
			field := at.Item(i).Key("rloc")
			interfaces.Add(doc.RLOC, field)
			if !slices.Contains(s.RLOCs, device.RLOC{Interface: doc.RLOC}) {
				field.Failf("expected an IP address, or an interface that is listed under rloc, found %.64q", doc.RLOC)
			}
			standIn = standIn.Next()
			doc.RLOC = standIn.String()
		}
		common = append(common, object.Locator{RLOC: doc.RLOC, Priority: doc.Priority, Weight: doc.Weight})
	}
	object.CompileLocators(at, common, func(i int, locator *lisp.Locator) {
		isInterface := namesInterface(docs[i].RLOC)
		isOwn := isInterface || slices.Contains(s.Router.RLOCs, locator.Addr)
		locator.Reachable = yamlconf.ValueOr(docs[i].Reachable, true)
		locator.GPE = yamlconf.ValueOr(docs[i].GPE, advertiseGPE && isOwn)
		// If one of its own locators advertises GPE, the router must speak it.
		s.Router.GPE = s.Router.GPE || locator.GPE && isOwn
		if isInterface {
			named = append(named, interfaceLocator{docs[i].RLOC, *locator})
		} else {
			literal = append(literal, *locator)
		}
	})
	return literal, named
}
