package server

import (
	"testing"
	"time"
)

func TestWriteWaitsForAsManyJobsAsWereUnderWay(t *testing.T) {
	var q queue
	q.init()
	q.jobs <- new(job)
	g := gatherer{expected: 100, until: time.Now().Add(time.Hour)}
	go func() {
		for range 99 {
			q.jobs <- new(job)
			q.signal()
		}
	}()
	g.wait(&q)
	if len(q.jobs) != 100 {
		t.Errorf("the wait ended with %d jobs", len(q.jobs))
	}
}

func TestWaitForJobsIsShort(t *testing.T) {
	var q queue
	q.init()
	q.jobs <- new(job)
	for took, want := range map[time.Duration]time.Duration{4 * time.Millisecond: time.Millisecond, time.Minute: maxGathering} {
		var g gatherer
		ended := time.Now()
		g.noteWrite(queueLen, ended.Add(-took), ended)
		if g.until.Sub(ended) != want || g.expected != maxBatch {
			t.Fatalf("after a write of %v, the next waits %v for %d jobs", took, g.until.Sub(ended), g.expected)
		}
		g.wait(&q) // returns though no more come
	}
}
