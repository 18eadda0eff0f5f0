package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

type peerCacheInput struct {
	Named
	Paging
}

func (h *Handler) routePeers() {
	get(h, access.Read, "/peers", "list-peers", "List other providers", h.listPeers)
	get(h, access.Read, "/peers/{name}", "get-peer", "Read a peer", h.getPeer)
	get(h, access.Read, "/peers/{name}/mappings", "list-peer-mappings", "A peer's cached mappings", h.listPeerMappings)
	get(h, access.Read, "/peers/{name}/referrals", "list-peer-referrals", "A peer's cached DDT referrals", h.listPeerReferrals)
	flush := operation(access.Write, http.MethodPost, "/peer-flushes", "flush-peers", "Empty this node's caches of peers' answers")
	huma.Register(h.huma, flush, h.flushPeers)
}

func (h *Handler) flushPeers(ctx context.Context, in *body[apitypes.PeerFlush]) (*body[apitypes.PeerFlushed], error) {
	name := in.Body.Peer
	if name != "" {
		if _, err := h.getPeer(ctx, &Named{Name: name}); err != nil {
			return nil, withStatus(err)
		}
	}
	var prefix lisp.EID
	what := "all that is cached"
	if in.Body.EID != "" {
		var err error
		if prefix, err = lisp.ParseEID(in.Body.EID); err != nil {
			return nil, withStatus(invalid("body.eid", err.Error()))
		}
		what = fmt.Sprint("what overlaps ", prefix)
	}
	addWarnings(ctx, object.HostBits(in.Body.EID)...)
	if isDryRun(ctx) {
		return &body[apitypes.PeerFlushed]{}, nil
	}
	// The entry is stored first, so that no flush goes unrecorded.
	caller := callerOf(ctx)
	entry := audit.Entry{Action: "flush", Kind: "peer", Name: name, Changes: []string{what}}
	if err := h.Catalog.Audit.Record(entry, audit.Actor{Name: caller.Name, Source: caller.Source}, h.Now()); err != nil {
		return nil, withStatus(err)
	}
	removed := h.Peers.Flush(name, prefix)
	flushed := apitypes.PeerFlushed{Mappings: removed.Mappings, Referrals: removed.Referrals}
	if h.Cluster != nil {
		flushed.Node = h.Status().Cluster.Node
	}
	return &body[apitypes.PeerFlushed]{flushed}, nil
}

func (h *Handler) listPeers(_ context.Context, in *Paging) (apitypes.Page[apitypes.Peer], error) {
	var peers []apitypes.Peer
	for _, p := range h.Peers.Stats().Peers {
		peers = append(peers, diagnose.PeerOf(p))
	}
	return pageOfSlice(in, peers)
}

func (h *Handler) getPeer(_ context.Context, in *Named) (apitypes.Peer, error) {
	for _, p := range h.Peers.Stats().Peers {
		if p.Name == in.Name {
			return diagnose.PeerOf(p), nil
		}
	}
	return apitypes.Peer{}, notFound("peer", in.Name)
}

func (h *Handler) listPeerMappings(ctx context.Context, in *peerCacheInput) (apitypes.Page[apitypes.CachedMapping], error) {
	return cachePage(ctx, h, in, func(from lisp.EID, yield func(lisp.EID, apitypes.CachedMapping) bool) {
		h.Peers.Mappings(in.Name, from, h.Now(), func(r lisp.Record, expires time.Time) bool {
			return yield(r.EID, apitypes.CachedMapping{Record: diagnose.RecordOf(r), Expires: expires.UTC()})
		})
	})
}

func (h *Handler) listPeerReferrals(ctx context.Context, in *peerCacheInput) (apitypes.Page[apitypes.Referral], error) {
	return cachePage(ctx, h, in, func(from lisp.EID, yield func(lisp.EID, apitypes.Referral) bool) {
		h.Peers.Referrals(in.Name, from, h.Now(), func(r peering.Referral) bool {
			shown := apitypes.Referral{Action: r.Action.String(), Nodes: apitypes.Texts(r.Nodes), Expires: r.Expires.UTC()}
			shown.EID, shown.Instance = apitypes.SplitEID(r.EID)
			return yield(r.EID, shown)
		})
	})
}

// cachePage returns a page of one of a peer's caches, which walk goes through in order.
func cachePage[Item any](
	ctx context.Context, h *Handler, in *peerCacheInput, walk func(from lisp.EID, yield func(lisp.EID, Item) bool),
) (page apitypes.Page[Item], err error) {
	if _, err := h.getPeer(ctx, &in.Named); err != nil {
		return page, err
	}
	from, err := in.eidPosition()
	if err != nil {
		return page, err
	}
	all := func(yield func(lisp.EID, Item) bool) { walk(from, yield) }
	return pageOf(&in.Paging, all, func(_ lisp.EID, item Item) (Item, bool) { return item, true }), nil
}
