package events

import (
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// conflictGrace lets the routers of a site take a new configuration one after the other.
	conflictGrace = 5 * time.Second
	// A tick looks at maxDisputes disputed prefixes, and reads the histories of maxJudged.
	maxDisputes = 20_000
	maxJudged   = 500
	// maxDescription keeps an event small, however many ETRs and locators it lists. A cluster puts 500 in one request to etcd.
	maxDescription = 500
)

// verdict is what Config.Conflict has said of a disputed prefix.
type verdict struct{ kind, description string }

// watchConflicts reports each site once, however many of its prefixes are disputed.
func (w *Watcher) watchConflicts(now time.Time) {
	conflicted := map[string]bool{}
	verdicts := map[uint64]verdict{}
	seen, judged := 0, 0
	for m := range w.DB.Snapshot().Disputed(lisp.EID{}) {
		if seen == maxDisputes {
			break
		}
		seen++
		site := m.Site()
		if site == "" || conflicted[site] {
			continue
		}
		v, known := w.verdicts[m.Revision()]
		if !known && judged == maxJudged {
			conflicted[site] = w.conflicts.isReported(site) // until a later tick knows better
			continue
		}
		if !known {
			judged++
			v = w.judge(m)
		}
		verdicts[m.Revision()] = v
		if v.kind != "" {
			conflicted[site] = true
			w.startConflict(m, v, now)
		}
	}
	w.verdicts = verdicts
	if seen < maxDisputes {
		w.endConflicts(conflicted, now)
	}
}

func (w *Watcher) judge(m mapdb.Mapping) verdict {
	kind, description := w.Conflict(m)
	if len(description) > maxDescription {
		description = description[:maxDescription] + "..."
	}
	return verdict{kind, description}
}

func (w *Watcher) startConflict(m mapdb.Mapping, v verdict, now time.Time) {
	site := m.Site()
	if !w.conflicts.isDue(site, true, conflictGrace, now) {
		return
	}
	details := w.about(site, report{})
	details.Cause = v.kind
	details.Message = "site " + site + " has a conflict over " + m.EID().String() + ": " + v.description
	w.tell(w.conflicts, site, details, m.EID(), now)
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
