// Package guard limits the damage of a bug in a packet handler to the one
// datagram that ran into it.
//
// A handler wraps its work for each datagram in Guard.Run, and counts a drop if
// that returns a Panic. Code under Run must release its locks with defer, and
// must not rely on what an earlier datagram left in reused memory.
package guard

import (
	"cmp"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

const (
	// logInterval keeps a flood of such datagrams from filling the log.
	logInterval = time.Second
	maxFrames   = 32
)

// Guard recovers from panics and logs them. It is safe for concurrent use.
type Guard struct {
	// Log is slog's default if nil, so that a bug is never silent.
	Log  *slog.Logger
	logs ratelimit.Bucket
}

// Panic is a panic that Run has recovered from.
type Panic struct {
	// Cause is what was passed to panic.
	Cause any
	// Stack has a line for each call, the innermost first.
	Stack string
}

// Run calls handle, and returns nil if it returns. If it panics, Run takes back
// what it had added to out, which may be nil. Only then does Run allocate.
func (g *Guard) Run(now time.Time, out *lisp.Batch, handle func()) (failure *Panic) {
	complete := 0
	if out != nil {
		complete = len(out.Datagrams)
	}
	returned := false
	defer func() {
		if returned {
			return
		}
		failure = &Panic{Cause: recover(), Stack: stack()}
		if out != nil {
			out.Datagrams = out.Datagrams[:complete]
		}
		g.log(failure, now)
	}()
	handle()
	returned = true
	return nil
}

func (g *Guard) log(p *Panic, now time.Time) {
	if g.logs.Allow(logInterval, now) {
		log := cmp.Or(g.Log, slog.Default())
		log.Error("a bug in lispms cost one datagram; please report it", "panic", fmt.Sprint(p.Cause), "stack", p.Stack)
	}
}

// stack is debug.Stack without the values of arguments, which could be parts of a key.
func stack() string {
	const ownFrames = 3 // runtime.Callers, stack and Run's deferred function
	var callers [maxFrames]uintptr
	count := runtime.Callers(ownFrames, callers[:])
	frames := runtime.CallersFrames(callers[:count])
	var text strings.Builder
	for {
		frame, more := frames.Next()
		fmt.Fprintf(&text, "%s (%s:%d)\n", frame.Function, frame.File, frame.Line)
		if !more {
			return text.String()
		}
	}
}
