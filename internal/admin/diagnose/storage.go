package diagnose

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/mapdb"
)

// storageLogInterval is how often a lasting fault is logged again.
const storageLogInterval = time.Minute

// storageHealth is whether the last write to the database failed.
type storageHealth struct {
	failing    atomic.Bool
	previous   mapdb.Stats // as of the last call of WatchStorage
	lastLogged time.Time
}

func (s *Server) writable() bool { return !s.storage.failing.Load() }

// WatchStorage logs when the database can no longer be written, and when it can again.
// One goroutine calls it regularly, with the result of its own last write. Failures
// of other writers, such as the API, show in the database's counts.
func (s *Server) WatchStorage(err error) {
	health := &s.storage
	stats := s.DB.Stats()
	if err != nil || stats.Failures > health.previous.Failures {
		health.failing.Store(true)
		if s.Now().Sub(health.lastLogged) > storageLogInterval {
			health.lastLogged = s.Now()
			s.Log.Error("the database cannot be written: changes are refused, lookups and the relay go on",
				"error", cmp.Or(err, stats.LastFailure))
		}
	}
	// Not an else: a failure and a later success may both have come since the last call.
	recovered := err == nil && !stats.Failing && stats.Commits > health.previous.Commits
	if recovered && health.failing.Load() {
		health.failing.Store(false)
		s.Log.Info("the database can be written again")
	}
	health.previous = stats
}
