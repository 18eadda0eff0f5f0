package diagnose

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
)

func TestRefusalLogIsBounded(t *testing.T) {
	var text bytes.Buffer
	l := refusalLog{log: slog.New(slog.NewTextHandler(&text, nil))}
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	want := func(when string, sites, lines int) {
		t.Helper()
		var refusals []authz.Refusal
		for i := range sites {
			refusals = append(refusals, authz.Refusal{Time: now, Name: fmt.Sprint("s", i), Reason: authz.QueueFull})
		}
		text.Reset()
		l.report(refusals, now)
		if got := strings.Count(text.String(), " site=s"); got != lines {
			t.Errorf("%s: %d lines, want %d", when, got, lines)
		}
		now = now.Add(time.Second)
	}
	want("the first", 1, 1)
	want("the same kind again", 1, 0)
	want("many kinds", 100, logsPerInterval-1)
	now = now.Add(logInterval)
	want("in the next interval", 1, 1)
}
