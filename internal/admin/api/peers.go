package api

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/lisp"
)

// Peer is another provider's mapping system. Counts are since it was configured, on this node.
type Peer struct {
	Name     string   `json:"name"`
	Kind     string   `json:"kind" enum:"resolvers,ddt"`
	Servers  []string `json:"servers" doc:"Its Map-Resolvers or its DDT roots."`
	Prefixes []string `json:"prefixes" doc:"With the instance in brackets, unless it is 0."`
	State    string   `json:"state" enum:"answering,not_answering,nothing_received" doc:"By the lookup that ended last."`
	Summary  string   `json:"summary" doc:"The state in words."`

	LastAnswer       *time.Time `json:"last_answer,omitempty"`
	LastAnswerMillis float64    `json:"last_answer_ms,omitempty" doc:"How long that lookup took."`
	LastFailure      *time.Time `json:"last_failure,omitempty"`
	Lookups          uint64     `json:"lookups"`
	Requests         uint64     `json:"requests" doc:"Messages sent for the lookups."`
	Failures         uint64     `json:"failures" doc:"Lookups that ended without an answer."`
	Referrals        uint64     `json:"referrals"`
	CachedMappings   int        `json:"cached_mappings"`
	CachedReferrals  int        `json:"cached_referrals"`
	Subscribed       int        `json:"subscribed" doc:"Prefixes that the peer keeps up to date."`
	Publications     uint64     `json:"publications" doc:"Changes that it has pushed."`
}

// CachedMapping is a record as a peer gave it.
type CachedMapping struct {
	Record
	Expires time.Time `json:"expires"`
}

// Referral is a cached DDT delegation.
type Referral struct {
	EID      string    `json:"eid"`
	Instance uint32    `json:"instance"`
	Action   string    `json:"action" example:"ms-referral"`
	Nodes    []string  `json:"nodes"`
	Expires  time.Time `json:"expires"`
}

// Peering sums up the peers.
type Peering struct {
	Peers           int `json:"peers"`
	NotAnswering    int `json:"not_answering"`
	CachedMappings  int `json:"cached_mappings"`
	CachedReferrals int `json:"cached_referrals"`
	HeldPackets     int `json:"held_packets" doc:"Packets that wait for a peer's answer now."`
	HeldBytes       int `json:"held_bytes"`
	HeldRequests    int `json:"held_requests"`
}

// PeeringOf returns the totals.
func PeeringOf(stats peering.Stats) Peering {
	sum := Peering{Peers: len(stats.Peers), HeldPackets: stats.HeldPackets, HeldBytes: stats.HeldBytes, HeldRequests: stats.HeldRequests}
	for _, p := range stats.Peers {
		sum.CachedMappings += p.CachedMappings
		sum.CachedReferrals += p.CachedReferrals
		if isFailing(p) {
			sum.NotAnswering++
		}
	}
	return sum
}

func isFailing(p peering.PeerStats) bool { return p.LastFailure.After(p.LastAnswer) }

type peerCacheInput struct {
	Named
	Paging
}

func (h *Handler) routePeers() {
	get(h, "/peers", "list-peers", "List other providers", func(in *Paging) (Page[Peer], error) {
		var peers []Peer
		for _, p := range h.Peers.Stats().Peers {
			peers = append(peers, peerOf(p))
		}
		return part(in, peers)
	})
	get(h, "/peers/{name}", "get-peer", "Read a peer", func(in *Named) (Peer, error) { return h.findPeer(in.Name) })
	get(h, "/peers/{name}/mappings", "list-peer-mappings", "A peer's cached mappings", func(in *peerCacheInput) (Page[CachedMapping], error) {
		return cachePage(h, in, func(from lisp.EID, yield func(lisp.EID, CachedMapping) bool) {
			h.Peers.Mappings(in.Name, from, h.Now(), func(r lisp.Record, expires time.Time) bool {
				return yield(r.EID, CachedMapping{recordOf(r), expires.UTC()})
			})
		})
	})
	get(h, "/peers/{name}/referrals", "list-peer-referrals", "A peer's cached DDT referrals", func(in *peerCacheInput) (Page[Referral], error) {
		return cachePage(h, in, func(from lisp.EID, yield func(lisp.EID, Referral) bool) {
			h.Peers.Referrals(in.Name, from, h.Now(), func(r peering.Referral) bool {
				shown := Referral{Action: r.Action.String(), Nodes: Texts(r.Nodes), Expires: r.Expires.UTC()}
				shown.EID, shown.Instance = split(r.EID)
				return yield(r.EID, shown)
			})
		})
	})
}

func cachePage[Item any](h *Handler, in *peerCacheInput, walk func(from lisp.EID, yield func(lisp.EID, Item) bool)) (page Page[Item], err error) {
	if _, err := h.findPeer(in.Name); err != nil {
		return page, err
	}
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	all := func(yield func(lisp.EID, Item) bool) { walk(from, yield) }
	return fill(&in.Paging, all, func(_ lisp.EID, item Item) (Item, bool) { return item, true }), nil
}

func (h *Handler) findPeer(name string) (Peer, error) {
	peers := h.Peers.Stats().Peers
	if i := slices.IndexFunc(peers, func(p peering.PeerStats) bool { return p.Name == name }); i >= 0 {
		return peerOf(peers[i]), nil
	}
	return Peer{}, fail(http.StatusNotFound, fmt.Sprintf("there is no peer %q", name))
}

func peerOf(s peering.PeerStats) Peer {
	p := Peer{
		Name: s.Name, Kind: "resolvers", Servers: Texts(s.Servers), Prefixes: Texts(s.Prefixes),
		LastAnswer: unlessZero(s.LastAnswer), LastAnswerMillis: float64(s.LastTook.Microseconds()) / 1000, LastFailure: unlessZero(s.LastFailure),
		Lookups: s.Lookups, Requests: s.Requests, Failures: s.Failures, Referrals: s.Referrals,
		CachedMappings: s.CachedMappings, CachedReferrals: s.CachedReferrals, Subscribed: s.Subscribed, Publications: s.Publications,
	}
	if s.DDT {
		p.Kind = "ddt"
	}
	switch {
	case s.Failures > 0 && s.Requests == 0:
		p.State, p.Summary = "not_answering", "nothing could be sent to it: no control listener can reach its servers"
	case isFailing(s) && p.LastAnswer == nil:
		p.State, p.Summary = "not_answering", "no lookup has had an answer yet"
	case isFailing(s):
		p.State, p.Summary = "not_answering", "the last lookup had no answer"
	case p.LastAnswer != nil:
		p.State, p.Summary = "answering", "the last lookup was answered"
	case s.Lookups > 0:
		p.State, p.Summary = "nothing_received", "the first lookup is under way"
	default:
		p.State, p.Summary = "nothing_received", "nothing in its space has been looked up yet"
	}
	return p
}

// Texts writes addresses or EIDs as a list that is never null.
func Texts[T netip.Addr | netip.AddrPort | lisp.EID](items []T) []string {
	all := []string{}
	for _, item := range items {
		all = append(all, fmt.Sprint(item))
	}
	return all
}

func unlessZero(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
}
