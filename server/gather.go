package server

import "time"

// gatherer lets more Map-Registers share a write. An ETR with many prefixes sends its next
// messages when the last ones are acknowledged, and they come a moment apart. If the first
// of them began a write at once, the rest would wait for it, and then need one of their own.
type gatherer struct {
	// expected is how many jobs were under way as the last write ended.
	expected int
	// until is when to give up on them: after a quarter of the time that this write took.
	until time.Time
}

// noteWrite takes the number of jobs that a write has stored or left waiting.
func (g *gatherer) noteWrite(jobs int, began, ended time.Time) {
	g.expected = min(jobs, maxBatch)
	g.until = ended.Add(min(ended.Sub(began)/4, maxGathering))
}

// maxGathering bounds the wait after a disk has stalled.
const maxGathering = 5 * time.Millisecond

// wait returns once the expected jobs are in the queue, or overdue.
func (g *gatherer) wait(q *queue) {
	left := time.Until(g.until)
	if left <= 0 || len(q.jobs) == 0 {
		return
	}
	overdue := time.NewTimer(left)
	defer overdue.Stop()
	for len(q.jobs) < g.expected {
		select {
		case <-q.wake:
		case <-overdue.C:
			return
		}
	}
}
