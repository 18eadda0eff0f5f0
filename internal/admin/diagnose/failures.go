package diagnose

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// LastFailure holds the cause for as long as the latest attempt at something is one that failed.
type LastFailure struct {
	failure atomic.Pointer[apitypes.Failure]
}

// Note takes the result of an attempt, which is nil for a success.
func (l *LastFailure) Note(err error, now time.Time) {
	if err == nil {
		l.failure.Store(nil)
		return
	}
	l.failure.Store(&apitypes.Failure{Time: now.UTC(), Cause: fmt.Sprintf("%.4096s", err)})
}
