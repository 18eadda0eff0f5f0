package node

import (
	"context"
	"log/slog"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	// At most logsPerInterval refusals are logged in a logInterval, and each
	// kind once. All are counted in the metrics.
	logsPerInterval = 20
	logInterval     = time.Minute
)

// refusalLog picks the refusals worth a line. Logging is done apart from the
// packet path, which only leaves notes.
type refusalLog struct {
	log    *slog.Logger
	since  time.Time // of the interval
	newest time.Time // of the refusals seen
	logged map[refusalKind]bool
}

// refusalKind has no source, since strangers have as many as they like.
type refusalKind struct {
	name   string
	plane  lisp.Plane
	reason authz.Reason
}

func (n *Node) logRefusals(ctx context.Context) {
	l := refusalLog{log: n.log}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			l.report(n.authority.Refusals(), now)
		}
	}
}

// report takes refusals newest first.
func (l *refusalLog) report(refusals []authz.Refusal, now time.Time) {
	if now.Sub(l.since) >= logInterval {
		l.since, l.logged = now, map[refusalKind]bool{}
	}
	for _, r := range refusals {
		kind := refusalKind{r.Name, r.Plane, r.Reason}
		if !r.Time.After(l.newest) || l.logged[kind] || len(l.logged) == logsPerInterval {
			continue
		}
		l.logged[kind] = true
		attrs := []slog.Attr{slog.String("reason", r.Reason.String()), slog.String("source", r.Source.String())}
		if r.Name != "" {
			attrs = append(attrs, slog.String([...]string{lisp.ControlPlane: "site", lisp.DataPlane: "subscriber"}[r.Plane], r.Name))
		}
		if r.EID.IsValid() {
			attrs = append(attrs, slog.String("eid", r.EID.String()))
		}
		l.log.LogAttrs(context.Background(), slog.LevelWarn, "refused: "+r.Reason.Description(), attrs...)
	}
	if len(refusals) > 0 {
		l.newest = refusals[0].Time
	}
}
