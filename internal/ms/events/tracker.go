package events

import (
	"maps"
	"time"
)

const (
	// firstHold is how long trouble must be over before that is reported. It doubles with each
	// return of the trouble, up to longestHold, until the subject has been calm for flapMemory.
	firstHold   = 2 * time.Second
	longestHold = 5 * time.Minute
	flapMemory  = 15 * time.Minute
)

// report is what is remembered of the event that began a condition. Its JSON is stored.
type report struct {
	Time     time.Time `json:"time"`
	Customer string    `json:"customer,omitempty"`
	Site     string    `json:"site,omitempty"`
	// EID is a prefix that a dead locator serves, with its instance.
	EID string `json:"eid,omitempty"`
}

// tracker decides when a change of one condition is reported. Its maps are by the subject's name.
//
// Trouble is reported after a short, fixed grace. Only its end is damped, so flaps never delay bad news.
type tracker struct {
	condition
	// reported has the subjects for which the condition was last reported to hold.
	reported map[string]report
	// changed has when a subject was first seen to differ from that. It is made anew
	// from earlier in each round, so a subject that is not looked at leaves it.
	changed, earlier map[string]time.Time
	flaps            map[string]flaps
}

// flaps counts the recent troubles of a subject.
type flaps struct {
	count int
	last  time.Time
}

func newTracker(c condition) *tracker {
	return &tracker{condition: c, reported: map[string]report{}, flaps: map[string]flaps{}}
}

func (t *tracker) subject(name string) string { return t.name + "/" + name }

func (t *tracker) isReported(name string) bool {
	_, reported := t.reported[name]
	return reported
}

func (t *tracker) nextRound() {
	t.earlier = t.changed
	t.changed = map[string]time.Time{}
}

// next returns the type of a subject's next event.
func (t *tracker) next(name string) Type {
	if t.isReported(name) {
		return t.ends
	}
	return t.begins
}

// isDue takes whether the condition holds for a subject, and reports whether an event must now say so.
func (t *tracker) isDue(name string, holds bool, grace time.Duration, now time.Time) bool {
	if holds == t.isReported(name) {
		return false
	}
	since, known := t.earlier[name]
	if !known {
		since = now
	}
	t.changed[name] = since
	if t.next(name).IsTrouble() {
		return now.Sub(since) >= grace
	}
	return now.Sub(since) >= t.flaps[name].hold()
}

func (f flaps) hold() time.Duration {
	if f.count == 0 {
		return 0
	}
	return min(firstHold<<min(f.count-1, 16), longestHold)
}

// note takes in an event that has been stored. r is nil if it ends the condition.
func (t *tracker) note(name string, event Event, r *report) {
	delete(t.changed, name)
	if r == nil {
		delete(t.reported, name)
	} else {
		t.reported[name] = *r
	}
	if event.Type.IsTrouble() {
		t.flaps[name] = flaps{count: t.flaps[name].count + 1, last: event.Time}
	}
}

func (t *tracker) forgetOldFlaps(now time.Time) {
	maps.DeleteFunc(t.flaps, func(_ string, f flaps) bool { return now.Sub(f.last) > flapMemory })
}
