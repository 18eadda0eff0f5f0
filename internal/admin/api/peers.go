package api

import (
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/lisp"
)

type peerCacheInput struct {
	Named
	Paging
}

func (h *Handler) routePeers() {
	get(h, "/peers", "list-peers", "List other providers", h.listPeers)
	get(h, "/peers/{name}", "get-peer", "Read a peer", h.getPeer)
	get(h, "/peers/{name}/mappings", "list-peer-mappings", "A peer's cached mappings", h.listPeerMappings)
	get(h, "/peers/{name}/referrals", "list-peer-referrals", "A peer's cached DDT referrals", h.listPeerReferrals)
}

func (h *Handler) listPeers(in *Paging) (apitypes.Page[apitypes.Peer], error) {
	var peers []apitypes.Peer
	for _, p := range h.Peers.Stats().Peers {
		peers = append(peers, diagnose.PeerOf(p))
	}
	return pageOfSlice(in, peers)
}

func (h *Handler) getPeer(in *Named) (apitypes.Peer, error) {
	for _, p := range h.Peers.Stats().Peers {
		if p.Name == in.Name {
			return diagnose.PeerOf(p), nil
		}
	}
	return apitypes.Peer{}, notFound("peer", in.Name)
}

func (h *Handler) listPeerMappings(in *peerCacheInput) (apitypes.Page[apitypes.CachedMapping], error) {
	return cachePage(h, in, func(from lisp.EID, yield func(lisp.EID, apitypes.CachedMapping) bool) {
		h.Peers.Mappings(in.Name, from, h.Now(), func(r lisp.Record, expires time.Time) bool {
			return yield(r.EID, apitypes.CachedMapping{Record: diagnose.RecordOf(r), Expires: expires.UTC()})
		})
	})
}

func (h *Handler) listPeerReferrals(in *peerCacheInput) (apitypes.Page[apitypes.Referral], error) {
	return cachePage(h, in, func(from lisp.EID, yield func(lisp.EID, apitypes.Referral) bool) {
		h.Peers.Referrals(in.Name, from, h.Now(), func(r peering.Referral) bool {
			shown := apitypes.Referral{Action: r.Action.String(), Nodes: apitypes.Texts(r.Nodes), Expires: r.Expires.UTC()}
			shown.EID, shown.Instance = apitypes.SplitEID(r.EID)
			return yield(r.EID, shown)
		})
	})
}

// cachePage returns a page of one of a peer's caches, which walk goes through in order.
func cachePage[Item any](
	h *Handler, in *peerCacheInput, walk func(from lisp.EID, yield func(lisp.EID, Item) bool),
) (page apitypes.Page[Item], err error) {
	if _, err := h.getPeer(&in.Named); err != nil {
		return page, err
	}
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	all := func(yield func(lisp.EID, Item) bool) { walk(from, yield) }
	return pageOf(&in.Paging, all, func(_ lisp.EID, item Item) (Item, bool) { return item, true }), nil
}
