package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/sse"
)

const (
	maxStreams = 64
	// A stream looks for news at each eventInterval, and sends at most eventBatch of a kind.
	eventInterval = 200 * time.Millisecond
	eventBatch    = 1000
	// keepAlive is shorter than the library's write deadline, which HTTP/2 applies to an idle stream too.
	keepAlive = 3 * time.Second
)

type eventsInput struct {
	LastEventID string `header:"Last-Event-ID" pattern:"^[0-9]{1,19}$" patternDescription:"a revision" doc:"The revision after which mapping events resume."`
}

func (h *Handler) routeEvents() {
	op := operation(http.MethodGet, "/events", "stream-events", "Changes and refusals as they happen")
	op.Middlewares = huma.Middlewares{func(ctx huma.Context, next func(huma.Context)) {
		defer h.streams.Add(-1)
		if h.streams.Add(1) > maxStreams {
			_ = huma.WriteErr(h.huma, ctx, http.StatusTooManyRequests, fmt.Sprintf("%d streams are open, which is the limit", maxStreams))
			return
		}
		// From before the headers are sent, so that a client that has them misses nothing.
		next(huma.WithValue(ctx, streamKey{}, &stream{Handler: h, revision: h.DB.Snapshot().Revision(), audit: h.Catalog.LastAudit(), refusal: h.Now()}))
	}}
	kinds := map[string]any{"mapping": Revision{}, "audit": AuditEntry{}, "refusal": Refusal{}}
	sse.Register(h.huma, op, kinds, func(ctx context.Context, in *eventsInput, send sse.Sender) {
		s := ctx.Value(streamKey{}).(*stream)
		if after, err := strconv.ParseUint(in.LastEventID, 10, 64); err == nil {
			s.revision = min(s.revision, after)
		}
		s.run(ctx, send)
	})
}

type streamKey struct{}

// stream reads what is stored anyway, so a slow client holds up nobody and needs no queue.
type stream struct {
	*Handler
	// How far the client has been told.
	revision, audit uint64
	refusal         time.Time
}

func (s *stream) run(ctx context.Context, send sse.Sender) {
	ticker := time.NewTicker(eventInterval)
	defer ticker.Stop()
	for tick := time.Duration(0); ctx.Err() == nil && s.stillAllowed(callerOf(ctx)); tick += eventInterval {
		err := cmp.Or(s.sendAudit(send), s.sendChanges(send))
		if tick%time.Second == 0 {
			err = cmp.Or(err, s.sendRefusals(send))
		}
		if tick%keepAlive == 0 {
			err = cmp.Or(err, send.Comment("alive"))
		}
		if err != nil {
			return
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

func (s *stream) sendChanges(send sse.Sender) error {
	changes, err := s.DB.Changes(s.revision, eventBatch)
	for i := 0; i < len(changes) && err == nil; i++ {
		s.revision = changes[i].Revision
		err = send(sse.Message{ID: int(s.revision), Data: revisionOf(changes[i])})
	}
	return err
}

func (s *stream) sendAudit(send sse.Sender) error {
	newest := min(s.Catalog.LastAudit(), s.audit+eventBatch)
	if newest == s.audit {
		return nil
	}
	entries, err := s.Catalog.Audit(newest, int(newest-s.audit))
	for _, entry := range slices.Backward(entries) {
		err = cmp.Or(err, send.Data(auditEntryOf(entry)))
	}
	s.audit = newest
	return err
}

func (s *stream) sendRefusals(send sse.Sender) error {
	since := s.refusal
	for _, r := range slices.Backward(s.Authority.Refusals()) {
		if !r.Time.After(since) {
			continue
		}
		s.refusal = r.Time
		if err := send.Data(refusalOf(r)); err != nil {
			return err
		}
	}
	return nil
}
