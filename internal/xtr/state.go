package xtr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// State is what a router passes to the new program in an upgrade. Later releases read these fields
// by name, so none may change its meaning. Records and EIDs are in their wire encoding.
type State struct {
	// Clock is the router's own time at Saved. All other times are on that clock.
	Saved time.Time
	Clock instant

	Identity          lisp.Identity
	FirstNonce, Nonce uint64
	Sessions          []savedSession
	Database          []savedMapping
	Placements        []savedPlacement

	Cache         []savedEntry
	Locators      []savedLocator
	Subscriptions subscribe.State

	Uplinks                 []savedUplink
	MapResolvers, Relays    []netip.AddrPort
	ResolverTurn, RelayTurn mapclient.Turn
	Route                   route
}

type savedSession struct {
	Addr netip.AddrPort
	// Acknowledged is keyed by the encoded EID.
	Acknowledged map[string]instant
	Withdrawals  [][]byte
	LastAck      time.Time
	LastSent     instant
	NAT          natView
}

type savedMapping struct {
	Record    []byte
	Previous  lisp.Version
	StaleFrom instant
}

type savedPlacement struct {
	// Record has the prefix and the merged locators.
	Record      []byte
	Away        bool
	Told, Until instant
}

type savedEntry struct {
	Record                                            []byte
	Origin                                            string
	Installed, RefreshAt, Expires, VersionSince, Used instant
	Solicited, Contradicted                           bool
}

type savedLocator struct {
	Addr        netip.Addr
	Reach       string
	HasAnswered bool
	MTU         int64
	MTUUntil    instant
}

type savedUplink struct {
	RLOC        netip.Addr
	HasAnswered bool
	Misses      int
}

// State returns what the router has learned. Queries under way are left out: the next packet starts them again.
func (r *Router) State(now time.Time) *State {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.site.Load()
	state := &State{
		Saved:         now,
		Clock:         r.at(now),
		Identity:      r.registrar.identity,
		FirstNonce:    r.registrar.firstNonce,
		Nonce:         r.registrar.nonce,
		Subscriptions: r.subscriber.State(),
		MapResolvers:  s.MapResolvers,
		Relays:        s.Relays,
		ResolverTurn:  r.resolver.Turn(),
		RelayTurn:     r.relays.Turn(),
		Route:         r.route,
	}
	for _, session := range r.registrar.sessions {
		state.Sessions = append(state.Sessions, session.save())
	}
	for _, u := range r.uplinks.uplinks {
		state.Uplinks = append(state.Uplinks, savedUplink{RLOC: u.rloc, HasAnswered: u.hasAnswered, Misses: u.misses})
	}
	s.database.From(lisp.EID{}, func(item *eidtree.Item[local]) bool {
		own := &item.Value
		saved := savedMapping{Record: own.AppendTo(nil), Previous: own.previous, StaleFrom: own.staleFrom}
		state.Database = append(state.Database, saved)
		return true
	})
	r.placements.tree.Load().From(lisp.EID{}, func(item *placementItem) bool {
		p := item.Value
		record := lisp.Record{EID: item.EID, Locators: p.merged}
		saved := savedPlacement{Record: record.AppendTo(nil), Away: p.away, Told: p.told, Until: instant(p.until.Load())}
		state.Placements = append(state.Placements, saved)
		return true
	})
	r.cache.save(state)
	return state
}

func (s *session) save() savedSession {
	saved := savedSession{Addr: s.Addr, Acknowledged: map[string]instant{}, LastAck: s.lastAck, LastSent: s.lastSent}
	saved.NAT = s.inquiry.view
	for eid, at := range s.acknowledged {
		saved.Acknowledged[string(eid.AppendTo(nil))] = at
	}
	for _, record := range s.unacknowledged {
		if record.TTL == 0 {
			saved.Withdrawals = append(saved.Withdrawals, record.AppendTo(nil))
		}
	}
	// The new program registers the database in any case, but would not know of these.
	for _, r := range s.repeats {
		if r.record.TTL == 0 {
			saved.Withdrawals = append(saved.Withdrawals, r.record.AppendTo(nil))
		}
	}
	return saved
}

func (c *mapCache) save(state *State) {
	c.Tree().From(lisp.EID{}, func(item *eidtree.Item[*entry]) bool {
		e := item.Value
		state.Cache = append(state.Cache, savedEntry{
			Record:       e.AppendTo(nil),
			Origin:       originNames[e.origin],
			Installed:    e.installed,
			RefreshAt:    e.refreshAt,
			Expires:      e.expires,
			VersionSince: e.versionSince,
			Used:         instant(e.used.Load()),
			Solicited:    e.solicited.Load(),
			Contradicted: e.contradicted.Load(),
		})
		return true
	})
	for _, p := range c.peers {
		state.Locators = append(state.Locators, savedLocator{
			Addr:        p.addr,
			Reach:       reachNames[p.reach()],
			HasAnswered: p.hasAnswered,
			MTU:         p.mtu.Load(),
			MTUUntil:    instant(p.mtuUntil.Load()),
		})
	}
}

// restore makes a new router the old one, as it was before its configuration is loaded. That
// load then does what a reload does, such as withdrawing the prefixes that the file has lost.
func (r *Router) restore(state *State, cfg *Config, now time.Time) {
	r.epoch = now.Add(-state.Clock - max(now.Sub(state.Saved), 0))
	r.registrar.identity = state.Identity
	r.registrar.firstNonce = state.FirstNonce
	r.registrar.nonce = state.Nonce
	for _, saved := range state.Sessions {
		// The state has no keys, so a registration with a server that the file has lost is left to expire.
		if slices.ContainsFunc(cfg.MapServers, func(s MapServer) bool { return s.Addr == saved.Addr }) {
			r.registrar.sessions = append(r.registrar.sessions, saved.session())
		}
	}
	for _, u := range state.Uplinks {
		r.uplinks.uplinks = append(r.uplinks.uplinks, uplink{rloc: u.RLOC, hasAnswered: u.HasAnswered, misses: u.Misses})
	}
	r.resolver.Use(state.ResolverTurn)
	r.relays.Use(state.RelayTurn)
	r.route = state.Route
	r.site.Store(state.site(r.uplinks.states()))
	r.placements.restore(state.Placements)
	r.cache.restore(state, r.at(now))
	r.subscriber.Restore(state.Subscriptions, now)
}

func decodeRecord(encoded []byte) (record lisp.Record, ok bool) {
	_, err := record.Decode(encoded)
	return record, err == nil
}

func (saved *savedSession) session() *session {
	s := newSession(saved.LastSent)
	s.Addr = saved.Addr
	s.lastAck = saved.LastAck
	s.inquiry.view = saved.NAT
	for encoded, at := range saved.Acknowledged {
		var eid lisp.EID
		if _, err := eid.Decode([]byte(encoded)); err == nil {
			s.acknowledged[eid] = at
		}
	}
	for _, encoded := range saved.Withdrawals {
		record, ok := decodeRecord(encoded)
		if ok {
			s.unacknowledged[record.EID] = record
		}
	}
	return s
}

// site returns as much of the old site as a reload compares the new one with.
func (state *State) site(uplinks map[netip.Addr]reach) *site {
	s := &site{Config: Config{MapResolvers: state.MapResolvers, Relays: state.Relays}, uplinks: uplinks}
	s.route = state.Route
	txn := s.database.Txn()
	for _, saved := range state.Database {
		record, ok := decodeRecord(saved.Record)
		if ok {
			own := local{Record: record, previous: saved.Previous, staleFrom: saved.StaleFrom}
			txn.Put(&eidtree.Item[local]{EID: record.EID, Value: own})
		}
	}
	s.database = txn.Commit()
	return s
}

func (t *placements) restore(all []savedPlacement) {
	t.update(func(txn *eidtree.Txn[*placement]) {
		for _, saved := range all {
			record, ok := decodeRecord(saved.Record)
			if ok {
				p := newPlacement(saved.Told, saved.Until-saved.Told)
				p.away = saved.Away
				p.merged = record.Locators
				txn.Put(&placementItem{EID: record.EID, Value: p})
			}
		}
	})
}

func (c *mapCache) restore(state *State, now instant) {
	var entries []*entry
	for _, saved := range state.Cache {
		record, ok := decodeRecord(saved.Record)
		if !ok {
			// Without one entry, a wider one might answer for its addresses.
			clear(c.peers)
			return
		}
		e := c.newEntry(record, origin(max(slices.Index(originNames[:], saved.Origin), 0)), saved.Installed)
		e.refreshAt = saved.RefreshAt
		e.expires = saved.Expires
		e.versionSince = saved.VersionSince
		// The next packet touches the entry anew, which brings its locators to the prober.
		e.used.Store(int64(min(saved.Used, now-time.Second)))
		e.solicited.Store(saved.Solicited)
		e.contradicted.Store(saved.Contradicted)
		entries = append(entries, e)
	}
	if len(entries) > 0 {
		c.Install(entries[0].EID, entries, now, len(entries))
	}
	for _, saved := range state.Locators {
		p := c.peers[saved.Addr]
		if p != nil {
			p.setReach(reach(max(slices.Index(reachNames[:], saved.Reach), 0)))
			p.hasAnswered = saved.HasAnswered
			p.mtu.Store(saved.MTU)
			p.mtuUntil.Store(int64(saved.MTUUntil))
		}
	}
}
