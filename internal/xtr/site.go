package xtr

import (
	"log/slog"
	"maps"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
)

// site is a configuration in the form that packets need. It never changes.
type site struct {
	// Config is what is in force of configured on the route.
	Config
	configured Config
	route      route
	// rtr is nil unless the route has one.
	rtr      *peer
	database eidtree.Tree[local]
	ports    map[portKey]port
	// uplinks has the state of each RLOC that is not in Down.
	uplinks map[netip.Addr]reach
	// sources holds the RLOC to send from, for IPv4 and for IPv6.
	sources [2]netip.Addr
	// sourceList has the sources that there are, and itrRLOCs those of them that others may learn.
	sourceList, itrRLOCs []netip.Addr
}

// local is one of the site's own mappings.
type local struct {
	lisp.Record
	// previous is the version before this one, if the router has known one.
	previous lisp.Version
	// staleFrom is when no ITR may still have an earlier version.
	staleFrom instant
}

// portKey is what a data header tells of where its payload belongs.
type portKey struct {
	instance uint32 // the low 24 bits
	ethernet bool
}

// port is where the packets of an instance are delivered.
type port struct {
	device   int
	instance uint32
	vlan     uint16 // 0 is untagged
}

// newSite also returns the prefixes whose change no version will tell ITRs of.
func newSite(
	cfg Config, uplinks map[netip.Addr]reach, way route, old *site, now instant, log *slog.Logger,
) (s *site, unannounced []lisp.EID) {
	s = &site{Config: way.restrict(cfg), configured: cfg, route: way, uplinks: uplinks, ports: map[portKey]port{}}
	s.rtr = s.rtrPeer(old)
	s.chooseSources()
	if s.underlayDiffers(old) {
		// The warnings are about the operator's changes, and this one is the network's.
		log = slog.New(slog.DiscardHandler)
	}
	for i, device := range cfg.Devices {
		untagged := portKey{device.Instance & lisp.MaxDataInstance, device.Ethernet}
		s.ports[untagged] = port{device: i, instance: device.Instance}
		for vlan, instance := range device.VLANs {
			s.ports[portKey{instance & lisp.MaxDataInstance, true}] = port{device: i, instance: instance, vlan: vlan}
		}
	}
	txn := s.database.Txn()
	for _, record := range cfg.Database {
		record = s.advertised(record)
		mapping := local{Record: record, staleFrom: now + cache.Lifetime(record.TTL)}
		// ITRs reach a new more-specific with the version of the prefix that covered it.
		before, _ := old.database.Longest(record.EID)
		if before != nil && !mapping.succeed(&before.Value, now, log) {
			unannounced = append(unannounced, record.EID)
		}
		txn.Put(&eidtree.Item[local]{EID: record.EID, Value: mapping})
	}
	absorbRemoved(txn, old, now)
	s.database = txn.Commit()
	return s, unannounced
}

// chooseSources takes the first RLOC of each family among those in the best state.
// Of those, it prefers the ones that the database lists as usable.
func (s *site) chooseSources() {
	listed := map[netip.Addr]bool{}
	for _, record := range s.Database {
		for l := range record.Locators.All() {
			if l.Reachable && l.Priority != lisp.UnusablePriority && s.isLive(l.Addr) {
				listed[l.Addr] = true
			}
		}
	}
	for _, rloc := range s.RLOCs {
		state, works := s.uplinks[rloc]
		if !works {
			continue
		}
		source := &s.sources[familyIndex(rloc)]
		best := s.uplinks[*source]
		if !source.IsValid() || state < best || state == best && listed[rloc] && !listed[*source] {
			*source = rloc
		}
	}
	s.sourceList = slices.DeleteFunc(slices.Clone(s.sources[:]), func(a netip.Addr) bool { return !a.IsValid() })
	if s.route.isDirect() {
		s.itrRLOCs = slices.DeleteFunc(slices.Clone(s.sourceList), s.hides)
	}
}

// isLive reports whether others can be expected to reach one of the router's RLOCs.
func (s *site) isLive(rloc netip.Addr) bool {
	state, works := s.uplinks[rloc]
	return works && state != stopped
}

func (s *site) underlayDiffers(old *site) bool {
	return !maps.Equal(s.uplinks, old.uplinks) || s.route != old.route
}

// absorbRemoved handles the more-specifics that a reload has removed. ITRs still send the
// version of such a prefix, so it becomes the previous version of the prefix that now
// covers it, unless that prefix's own version has just changed.
func absorbRemoved(txn *eidtree.Txn[local], old *site, now instant) {
	old.database.From(lisp.EID{}, func(gone *eidtree.Item[local]) bool {
		cover, _ := txn.Longest(gone.EID)
		if cover == nil || cover.EID == gone.EID || gone.Value.Version == 0 {
			return true
		}
		mapping := cover.Value
		before := old.database.Get(cover.EID)
		if before == nil || before.Value.Version == mapping.Version {
			mapping.previous = gone.Value.Version
		}
		mapping.staleFrom = max(mapping.staleFrom, now+cache.Lifetime(gone.Value.TTL))
		txn.Put(&eidtree.Item[local]{EID: cover.EID, Value: mapping})
		return true
	})
}

// succeed carries over the history of the mapping that l replaces. It returns
// false if ITRs cannot tell from the versions that there was a change.
func (l *local) succeed(before *local, now instant, log *slog.Logger) bool {
	if l.Version != before.Version {
		l.previous = before.Version
		l.staleFrom = max(before.staleFrom, now+cache.Lifetime(before.TTL))
		if before.EID == l.EID && before.Version.NewerThan(l.Version) {
			log.Warn("the map-version went back: Map-Servers refuse it until the newer one expires",
				"eid", l.EID, "was", before.Version, "version", l.Version)
		}
		return before.Version != 0
	}
	l.previous = before.previous
	l.staleFrom = before.staleFrom
	same := l.Locators.Equal(before.Locators)
	if !same && l.Version != 0 {
		log.Warn("the locators changed and the version did not: raise it, "+
			"or routers that only send to us keep the old ones",
			"eid", l.EID, "version", l.Version)
	}
	return same
}

func familyIndex(a netip.Addr) int {
	if a.Is4() {
		return 0
	}
	return 1
}

func (s *site) source(to netip.Addr) netip.Addr { return s.sources[familyIndex(to)] }

func (s *site) owns(a netip.Addr) bool { return slices.Contains(s.RLOCs, a) }

// isAmong reports whether one of the locators is the router's own.
func (s *site) isAmong(locators lisp.Locators) bool {
	for l := range locators.All() {
		if s.owns(l.Addr) {
			return true
		}
	}
	return false
}

// canSend allows loopback only to a router that lives there.
func (s *site) canSend(to netip.Addr) bool {
	source := s.source(to)
	return source.IsValid() && ippacket.SafeTarget(to, source.IsLoopback())
}

// lookup returns the site's own mapping for an EID, or nil.
func (s *site) lookup(eid lisp.EID) *local {
	item, _ := s.database.Longest(eid)
	if item != nil {
		return &item.Value
	}
	return nil
}

// dialect is the form of header that a locator reads.
type dialect uint8

const (
	plain    dialect = iota
	draftGPE         // draft-ietf-lisp-gpe-05, with nonces and versions
	rfcGPE           // RFC 9305, without
)

func (s *site) dialectOf(locator netip.Addr, advertisesGPE bool) dialect {
	if !s.GPE {
		return plain
	}
	for _, prefix := range s.RFC9305 {
		if prefix.Contains(locator) {
			return rfcGPE
		}
	}
	if advertisesGPE {
		return draftGPE
	}
	return plain
}
