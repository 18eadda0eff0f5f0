package diagnose

import (
	"context"
	"log/slog"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
)

// At most logsPerInterval refusals are logged in a logInterval, and each kind
// once. All are counted in the metrics.
const (
	logsPerInterval = 20
	logInterval     = time.Minute
)

func causeOf(r authz.Reason) apitypes.Cause {
	return apitypes.Cause{Reason: r.String(), Description: r.Description()}
}

// RefusalOf returns a refusal as it is shown.
func RefusalOf(r authz.Refusal) apitypes.Refusal {
	shown := apitypes.Refusal{Time: r.Time.UTC(), Source: r.Source.String(), Cause: causeOf(r.Reason), Count: r.Count}
	shown.EID, shown.Instance = apitypes.SplitEID(r.EID)
	if r.Plane == lisp.DataPlane {
		shown.Plane = "relay"
		shown.Subscriber = r.Name
	} else {
		shown.Plane = "control"
		shown.Site = r.Name
	}
	return shown
}

// LogRefusals logs a selection of the refusals until ctx ends. The packet path
// only records them, so that it never waits for the log.
func (s *Server) LogRefusals(ctx context.Context) {
	l := refusalLog{log: s.Log}
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			l.report(s.Authority.Refusals(), now)
		}
	}
}

type refusalLog struct {
	log           *slog.Logger
	intervalStart time.Time
	logged        map[refusalKind]bool // in this interval
	newestSeen    time.Time
}

// refusalKind leaves out the source address, which a sender can vary at will.
type refusalKind struct {
	name   string
	plane  lisp.Plane
	reason authz.Reason
}

// report takes refusals newest first.
func (l *refusalLog) report(refusals []authz.Refusal, now time.Time) {
	if now.Sub(l.intervalStart) >= logInterval {
		l.intervalStart = now
		l.logged = map[refusalKind]bool{}
	}
	for _, r := range refusals {
		kind := refusalKind{r.Name, r.Plane, r.Reason}
		if r.Time.After(l.newestSeen) && !l.logged[kind] && len(l.logged) < logsPerInterval {
			l.logged[kind] = true
			l.write(r)
		}
	}
	if len(refusals) > 0 {
		l.newestSeen = refusals[0].Time
	}
}

func (l *refusalLog) write(r authz.Refusal) {
	attrs := []slog.Attr{slog.String("reason", r.Reason.String()), slog.String("source", r.Source.String())}
	switch {
	case r.Name != "" && r.Plane == lisp.DataPlane:
		attrs = append(attrs, slog.String("subscriber", r.Name))
	case r.Name != "":
		attrs = append(attrs, slog.String("site", r.Name))
	}
	if r.EID.IsValid() {
		attrs = append(attrs, slog.String("eid", r.EID.String()))
	}
	l.log.LogAttrs(context.Background(), slog.LevelWarn, "refused: "+r.Reason.Description(), attrs...)
}
