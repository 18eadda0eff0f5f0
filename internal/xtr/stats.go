package xtr

import (
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

// drop is the reason why a packet or a message went no further.
type drop uint8

const (
	passed drop = iota
	malformed
	unsupported
	notUnicast
	sourceNotLocal
	routingLoop
	unknownVLAN
	cacheMiss
	negativeMapping
	noLocator
	noGPELocator
	tooBig
	ttlExpired
	hostRefused
	unknownInstance
	notOurEID
	congestion
	newDestVersion
	oldDestVersion
	unversionedMapping
	oldSourceVersion
	unexpectedMessage
	unknownNonce
	wrongSource
	notCovering
	lateReply
	wrongKey
	noITRRLOC
	rateLimited
	replayed
	internalError
	eidLeft
	noUplink
	tableFull
	noRTR
)

var dropNames = [...]string{
	malformed:          "malformed",
	unsupported:        "unsupported",
	notUnicast:         "not_unicast",
	sourceNotLocal:     "source_not_local",
	routingLoop:        "routing_loop",
	unknownVLAN:        "unknown_vlan",
	cacheMiss:          "cache_miss",
	negativeMapping:    "negative_mapping",
	noLocator:          "no_locator",
	noGPELocator:       "no_gpe_locator",
	tooBig:             "too_big",
	ttlExpired:         "ttl_expired",
	hostRefused:        "host_refused",
	unknownInstance:    "unknown_instance",
	notOurEID:          "not_our_eid",
	congestion:         "congestion",
	newDestVersion:     "new_dest_version",
	oldDestVersion:     "old_dest_version",
	unversionedMapping: "unversioned_mapping",
	oldSourceVersion:   "old_source_version",
	unexpectedMessage:  "unexpected_message",
	unknownNonce:       "unknown_nonce",
	wrongSource:        "wrong_source",
	notCovering:        "not_covering",
	lateReply:          "late_reply",
	wrongKey:           "wrong_key",
	noITRRLOC:          "no_itr_rloc",
	rateLimited:        "rate_limited",
	replayed:           "replayed",
	internalError:      "internal_error",
	eidLeft:            "eid_left",
	noUplink:           "no_uplink",
	tableFull:          "table_full",
	noRTR:              "no_rtr",
}

func dropOf(err error) drop {
	if errors.Is(err, lisp.ErrMalformed) {
		return malformed
	}
	return unsupported
}

// path is the way that a packet took.
type path uint8

const (
	direct path = iota
	relayed
	proxied
	native
	flooded
	decapsulated
	handedOver
	viaRTR
)

var pathNames = [...]string{
	direct: "direct", relayed: "relay", proxied: "proxy_etr", native: "native", flooded: "flooded",
	decapsulated: "decapsulated", handedOver: "handed_over", viaRTR: "rtr",
}

type message uint8

const (
	mapRequest message = iota
	mapReply
	mapRegister
	mapNotifyAck
	solicitMapRequest
	rlocProbe
	icmpError
	subscribeRequest
	uplinkCheck
	infoRequest
)

var messageNames = [...]string{
	mapRequest: "map_request", mapReply: "map_reply", mapRegister: "map_register", mapNotifyAck: "map_notify_ack",
	solicitMapRequest: "smr", rlocProbe: "probe", icmpError: "icmp", subscribeRequest: "subscribe",
	uplinkCheck: "uplink_check", infoRequest: "info_request",
}

// origin is how a mapping was learned.
type origin uint8

const (
	fromReply origin = iota
	fromRelay
	fromGleaning
	fromSubscription
)

var originNames = [...]string{
	fromReply: "map-reply", fromRelay: "relay", fromGleaning: "gleaned", fromSubscription: "subscription",
}

type counters struct {
	drops   [len(dropNames)]atomic.Uint64
	packets [len(pathNames)]atomic.Uint64
	sent    [len(messageNames)]atomic.Uint64
	learned [len(originNames)]atomic.Uint64
	doubts  [len(remedies)]atomic.Uint64
}

func (r *Router) count(reason drop) {
	if reason != passed {
		r.counters.drops[reason].Add(1)
	}
}

// Stats counts since New. Each map has all of its names.
type Stats struct {
	Packets, Sent, Learned, Drops map[string]uint64
	// Doubts counts the queries for cached mappings, by their reason.
	Doubts map[string]uint64
	// Locators counts those that are being probed, by their state.
	Locators map[string]uint64
	// LiveRLOCs are those of the router's own that work.
	LiveRLOCs []netip.Addr
	// PrefixesAway counts the parts of the router's EID space that are known to be elsewhere.
	PrefixesAway int

	CacheEntries int
	Evictions    uint64
	// Subscriptions counts those that are confirmed.
	Subscriptions int
	// RelaySilent means that MS_RLOC left the last implicit Map-Request unanswered.
	RelaySilent bool
	MapServers  []MapServerStats
}

// MapServerStats is the state of the registration with one Map-Server.
type MapServerStats struct {
	Addr netip.AddrPort
	// Registered counts the prefixes that it has acknowledged within their lifetime.
	Registered int
	LastAck    time.Time
}

// Stats returns the counters.
func (r *Router) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &r.counters
	stats := Stats{
		Packets: byName(pathNames[:], c.packets[:]), Sent: byName(messageNames[:], c.sent[:]),
		Learned: byName(originNames[:], c.learned[:]), Drops: byName(dropNames[1:], c.drops[1:]),
		CacheEntries: r.cache.Tree().Len(), Evictions: r.cache.Evictions, RelaySilent: r.relays.silent.Load(),
		Subscriptions: r.subscriber.Confirmed(), Doubts: map[string]uint64{}, Locators: map[string]uint64{},
	}
	for reason := trusted + 1; int(reason) < len(remedies); reason++ {
		stats.Doubts[remedies[reason].name] = c.doubts[reason].Load()
	}
	for _, name := range reachNames {
		stats.Locators[name] = 0
	}
	for _, p := range r.prober.active {
		stats.Locators[reachNames[p.reach()]]++
	}
	stats.LiveRLOCs = r.LiveRLOCs()
	r.placements.tree.Load().From(lisp.EID{}, func(item *placementItem) bool {
		if item.Value.away {
			stats.PrefixesAway++
		}
		return true
	})
	for _, s := range r.registrar.sessions {
		if !s.leaving {
			server := MapServerStats{Addr: s.Addr, Registered: len(s.acknowledged), LastAck: s.lastAck}
			stats.MapServers = append(stats.MapServers, server)
		}
	}
	return stats
}

func byName(names []string, counts []atomic.Uint64) map[string]uint64 {
	named := map[string]uint64{}
	for i, name := range names {
		named[name] = counts[i].Load()
	}
	return named
}
