package events

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ms/audit"
)

// The process log gets linesPerInterval lines of each topic in a lineInterval.
const (
	linesPerInterval = 20
	lineInterval     = 10 * time.Second
)

// Journal writes events, changes and hosts to the process log, at a bounded rate. One goroutine writes to it.
type Journal struct {
	log *slog.Logger
	// topics has the lines of each type of event, "changes" and "hosts", so that a flood of one hides no other.
	topics  map[string]*topic
	leftOut atomic.Uint64
}

type topic struct {
	began            time.Time
	written, leftOut int
}

// NewJournal returns a Journal that writes to log.
func NewJournal(log *slog.Logger) *Journal { return &Journal{log: log, topics: map[string]*topic{}} }

// LeftOut returns how many lines the rate has had no room for.
func (j *Journal) LeftOut() uint64 { return j.leftOut.Load() }

// Tick says how many lines were left out of the intervals that have ended.
func (j *Journal) Tick(now time.Time) {
	for name, t := range j.topics {
		if now.Sub(t.began) >= lineInterval {
			j.end(name)
		}
	}
}

// Flush ends all intervals.
func (j *Journal) Flush() {
	for name := range j.topics {
		j.end(name)
	}
}

func (j *Journal) end(name string) {
	leftOut := j.topics[name].leftOut
	if leftOut > 0 {
		j.log.Warn("too many lines to log: some were left out", "topic", name, "left_out", leftOut)
	}
	delete(j.topics, name)
}

func (j *Journal) topic(name string, now time.Time) *topic {
	if j.topics[name] == nil {
		j.topics[name] = &topic{began: now}
	}
	return j.topics[name]
}

func (j *Journal) leaveOut(name string, lines int, now time.Time) {
	if lines > 0 {
		j.topic(name, now).leftOut += lines
		j.leftOut.Add(uint64(lines))
	}
}

// write leaves out the attributes that are empty.
func (j *Journal) write(name string, now time.Time, level slog.Level, message string, attrs ...slog.Attr) {
	t := j.topic(name, now)
	if t.written == linesPerInterval {
		j.leaveOut(name, 1, now)
		return
	}
	t.written++
	attrs = slices.DeleteFunc(attrs, func(a slog.Attr) bool { return a.Value.String() == "" })
	j.log.LogAttrs(context.Background(), level, message, attrs...)
}

func (j *Journal) event(e Event, now time.Time) {
	level := slog.LevelInfo
	if e.Type.IsTrouble() {
		level = slog.LevelWarn
	}
	j.write(string(e.Type), now, level, e.Message, slog.String("event", string(e.Type)),
		slog.String("site", e.Site), slog.String("subscriber", e.Subscriber), slog.String("customer", e.Customer),
		slog.String("cause", e.Cause), slog.String("rloc", e.RLOC), slog.String("eid", e.EID))
}

func (j *Journal) hosts(changed changeSet, now time.Time) {
	for _, host := range changed.hosts {
		message := "a host has arrived"
		from := ""
		if host.from.IsValid() {
			message = "a host has moved"
			from = host.from.String()
		}
		j.write("hosts", now, slog.LevelInfo, message, slog.String("eid", host.eid.String()),
			slog.String("site", host.site), slog.String("etr", host.to.String()), slog.String("from", from))
	}
	j.leaveOut("hosts", changed.moreHosts, now)
}

// Changes logs the audit entries that follow an ID, and returns the ID of the newest.
func (j *Journal) Changes(log *audit.Log, after uint64, now time.Time) uint64 {
	newest := log.LastID()
	if newest <= after {
		return newest
	}
	count := min(newest-after, linesPerInterval)
	entries, _ := log.Read(after+count, int(count)) // those that cannot be read count as left out
	for _, e := range slices.Backward(entries) {
		j.write("changes", now, slog.LevelInfo, "audit", slog.String("action", e.Action), slog.String("kind", e.Kind),
			slog.String("name", e.Name), slog.String("actor", e.Actor.Name), slog.String("source", e.Source))
	}
	j.leaveOut("changes", int(newest-after)-len(entries), now)
	return newest
}
