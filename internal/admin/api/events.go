package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/sse"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/mapdb"
)

const (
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
	op := operation(access.ReadOwn, http.MethodGet, "/events", "stream-events", "Alerts, changes and refusals as they happen")
	op.Middlewares = huma.Middlewares{h.openStream}
	kinds := map[string]any{
		"alert":   apitypes.Alert{},
		"mapping": apitypes.Revision{},
		"audit":   apitypes.AuditEntry{},
		"refusal": apitypes.Refusal{},
	}
	sse.Register(h.huma, op, kinds, func(ctx context.Context, in *eventsInput, send sse.Sender) {
		s := ctx.Value(streamKey{}).(*stream)
		if after, err := strconv.ParseUint(in.LastEventID, 10, 64); err == nil {
			s.lastRevision = min(s.lastRevision, after)
		}
		s.run(ctx, send)
	})
}

// openStream runs before the headers are sent. It notes where the stream begins,
// so that a client that has received the headers misses no later event.
func (h *Handler) openStream(ctx huma.Context, next func(huma.Context)) {
	caller := callerOf(ctx.Context())
	if err := h.streams.open(caller.Customer); err != nil {
		_ = huma.WriteErr(h.huma, ctx, http.StatusTooManyRequests, err.Error())
		return
	}
	defer h.streams.close(caller.Customer)
	next(huma.WithValue(ctx, streamKey{}, &stream{
		Handler:      h,
		caller:       caller,
		lastAlert:    h.Alerts.Log.Last(),
		lastRevision: h.DB.Snapshot().Revision(),
		lastAuditID:  h.Catalog.Audit.LastID(),
		lastRefusal:  h.Now(),
	}))
}

type streamKey struct{}

// stream polls what the server stores anyway, so a slow client holds up nobody and needs no queue.
type stream struct {
	*Handler
	caller *access.Caller
	// The last event of each kind that the client has been sent.
	lastAlert    uint64
	lastRevision uint64
	lastAuditID  uint64
	lastRefusal  time.Time
}

func (s *stream) run(ctx context.Context, send sse.Sender) {
	ticker := time.NewTicker(eventInterval)
	defer ticker.Stop()
	for elapsed := time.Duration(0); ctx.Err() == nil; elapsed += eventInterval {
		if !s.guard.StillAllowed(s.caller, s.Now()) {
			return
		}
		err := cmp.Or(s.sendAudit(send), s.sendChanges(send), s.sendAlerts(send))
		if elapsed%time.Second == 0 {
			err = cmp.Or(err, s.sendRefusals(send))
		}
		if elapsed%keepAlive == 0 {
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
	changes, err := s.DB.Changes(s.lastRevision, eventBatch)
	if err != nil {
		return err
	}
	for _, change := range changes {
		s.lastRevision = change.Revision
		if !s.seesChange(change) {
			continue
		}
		if err := send(sse.Message{ID: int(change.Revision), Data: diagnose.RevisionOf(change)}); err != nil {
			return err
		}
	}
	return nil
}

// seesChange keeps a customer to what its own sites have registered. The prefix alone
// does not tell, since it may have been another customer's at the time.
func (s *stream) seesChange(change mapdb.Change) bool {
	if s.caller.Customer == "" {
		return true
	}
	policy := s.Authority.Policy()
	isOwn := func(site *authz.ActiveSite) bool { return site != nil && s.caller.Sees(site.Customer) }
	if change.Mapping.IsValid() {
		return isOwn(policy.Site(change.Mapping.Site()))
	}
	if !isOwn(policy.Owner(change.EID)) {
		return false
	}
	history, _ := s.DB.History(change.EID) // without one, the change is not shown
	for _, earlier := range history {
		if earlier.Revision < change.Revision {
			return earlier.Mapping.IsValid() && isOwn(policy.Site(earlier.Mapping.Site()))
		}
	}
	return false
}

func (s *stream) sendAlerts(send sse.Sender) error {
	alerts, err := s.Alerts.Log.After(s.lastAlert, eventBatch)
	for _, alert := range alerts {
		s.lastAlert = alert.Position
		if err == nil && s.caller.Sees(alert.Customer) {
			err = send.Data(showAlert(alert))
		}
	}
	return err
}

func (s *stream) sendAudit(send sse.Sender) error {
	newest := min(s.Catalog.Audit.LastID(), s.lastAuditID+eventBatch)
	if newest == s.lastAuditID {
		return nil
	}
	entries, err := s.Catalog.Audit.Read(newest, int(newest-s.lastAuditID))
	for _, entry := range slices.Backward(entries) {
		shown, visible := s.auditEntryFor(s.caller, entry)
		if visible && entry.ID > s.lastAuditID { // where entries have gone, the read reaches further back
			err = cmp.Or(err, send.Data(shown))
		}
	}
	s.lastAuditID = newest
	return err
}

func (s *stream) sendRefusals(send sse.Sender) error {
	since := s.lastRefusal
	for _, r := range slices.Backward(s.Authority.Refusals()) {
		if !r.Time.After(since) {
			continue
		}
		s.lastRefusal = r.Time
		shown, visible := s.refusalFor(s.Table(), s.caller.Customer, r)
		if !visible {
			continue
		}
		if err := send.Data(shown); err != nil {
			return err
		}
	}
	return nil
}
