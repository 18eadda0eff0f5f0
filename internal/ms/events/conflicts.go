package events

import (
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	// conflictGrace lets the routers of a site take a new configuration one after the other.
	conflictGrace = 5 * time.Second
	// A tick looks at maxDisputes disputed prefixes, and reads the histories of maxJudged.
	maxDisputes = 20_000
	maxJudged   = 500
)

// watchConflicts reports each site once, however many of its prefixes are disputed.
func (w *Watcher) watchConflicts(now time.Time) {
	snapshot := w.DB.Snapshot()
	conflicted := map[string]bool{}
	moved := map[uint64]bool{}
	seen, judged := 0, 0
	for m := range snapshot.Disputed(lisp.EID{}) {
		if seen == maxDisputes {
			break
		}
		seen++
		site := m.Site()
		switch {
		case site == "", conflicted[site]:
		case w.conflicts.isReported(site):
			conflicted[site] = true
		case w.moved[m.Revision()]:
			moved[m.Revision()] = true
		case judged < maxJudged:
			judged++
			kind, description := w.Conflict(m)
			moved[m.Revision()] = kind == ""
			conflicted[site] = kind != ""
			if kind != "" && w.conflicts.isDue(site, true, conflictGrace, now) {
				details := w.about(site, report{})
				details.Cause = kind
				details.Message = "site " + site + " has a conflict over " + m.EID().String() + ": " + description
				w.tell(w.conflicts, site, details, m.EID(), now)
			}
		}
	}
	w.moved = moved
	if seen < maxDisputes {
		w.endConflicts(conflicted, now)
	}
}

func (w *Watcher) endConflicts(conflicted map[string]bool, now time.Time) {
	for site, last := range w.conflicts.reported {
		if w.conflicts.isDue(site, conflicted[site], 0, now) {
			details := w.about(site, last)
			details.Message = "site " + site + " no longer has a conflict"
			w.tell(w.conflicts, site, details, lisp.EID{}, now)
		}
	}
}
