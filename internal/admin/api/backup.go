package api

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
)

const (
	maxBackups = 4
	// backupStall is how long a client may take nothing. The database grows while a backup is open.
	backupStall = 30 * time.Second
)

func (h *Handler) routeBackup() {
	const contentType = "application/octet-stream"
	op := operation(http.MethodGet, "/backup", "get-backup", "A consistent copy of the database, with the keys of sites; for admins only")
	op.Responses = map[string]*huma.Response{"200": {Description: "OK", Content: map[string]*huma.MediaType{contentType: {}}}}
	running := make(chan struct{}, maxBackups)
	huma.Register(h.huma, op, func(context.Context, *struct{}) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			_, w := humago.Unwrap(ctx)
			select {
			case running <- struct{}{}:
				defer func() { <-running }()
			default:
				fail(http.StatusTooManyRequests, fmt.Sprintf("%d backups are running, which is the limit", maxBackups)).write(w)
				return
			}
			_ = h.Usage.Flush(h.Now()) // a failing disk is no reason to refuse a backup
			ctx.SetHeader("Content-Type", contentType)
			ctx.SetHeader("Content-Disposition", `attachment; filename="lispms-backup.db"`)
			if h.DB.Backup(patientWriter{w}) != nil {
				panic(http.ErrAbortHandler) // or half a copy would look whole
			}
		}}, nil
	})
}

// patientWriter puts a limit on each write in place of the server's limit on the whole answer.
type patientWriter struct{ http.ResponseWriter }

func (w patientWriter) Write(b []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(backupStall)) // without it, the server's limit holds
	return w.ResponseWriter.Write(b)
}
