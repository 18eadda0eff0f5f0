package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/ms/audit"
)

const (
	maxBackups = 4
	// backupStall is how long a client may stop reading. The database grows while a backup is open.
	backupStall = 30 * time.Second
)

func (h *Handler) routeBackup() {
	const contentType = "application/octet-stream"
	op := operation(access.Administer, http.MethodGet, "/backup", "get-backup",
		"A consistent copy of the database, with the keys of sites; for admins only")
	op.Responses = downloadOf(contentType)
	running := make(chan struct{}, maxBackups)
	huma.Register(h.huma, op, func(context.Context, *struct{}) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			_, w := humago.Unwrap(ctx)
			select {
			case running <- struct{}{}:
				defer func() { <-running }()
			default:
				writeError(w, fail(http.StatusTooManyRequests, "%d backups are running, which is the limit", maxBackups))
				return
			}
			_ = h.Usage.Flush(h.Now()) // a failing disk is no reason to refuse a backup
			ctx.SetHeader("Content-Type", contentType)
			ctx.SetHeader("Content-Disposition", `attachment; filename="lispms-backup.db"`)
			out := &deadlineWriter{ResponseWriter: w}
			err := h.DB.Backup(out)
			if out.started {
				h.auditBackup(ctx.Context(), err)
			}
			switch {
			case err != nil && !out.started:
				w.Header().Del("Content-Disposition")
				writeError(w, fail(http.StatusServiceUnavailable, "no backup can be made: %v", err))
			case err != nil:
				panic(http.ErrAbortHandler) // breaks the connection, so that a partial copy does not look complete
			}
		}}, nil
	})
}

// auditBackup also records a backup that broke off, since a part of one may hold keys.
func (h *Handler) auditBackup(ctx context.Context, outcome error) {
	entry := audit.Entry{Action: "backup", Kind: "database"}
	if outcome != nil {
		entry.Changes = []string{"broken off before its end"}
	}
	_ = h.Catalog.Audit.Record(entry, actorOf(ctx), h.Now()) // WatchStorage sees a failure
}

// deadlineWriter gives each write a deadline, in place of the server's one deadline for the whole answer.
type deadlineWriter struct {
	http.ResponseWriter
	started bool
}

func (w *deadlineWriter) Write(b []byte) (int, error) {
	w.started = true
	// If this fails, the server's deadline still applies.
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(backupStall))
	return w.ResponseWriter.Write(b)
}
