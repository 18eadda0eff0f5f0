package simulation_test

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

// clock is the simulated time, with the actions that wait for it.
type clock struct {
	epoch   time.Time
	now     time.Duration
	waiting timers
	started int
}

type timer struct {
	at time.Duration
	// order breaks ties, so that a seed always runs the same way.
	order  int
	action func()
}

// timers is a heap.Interface with the earliest on top.
type timers []*timer

func (t timers) Len() int      { return len(t) }
func (t timers) Swap(i, j int) { t[i], t[j] = t[j], t[i] }
func (t *timers) Push(x any)   { *t = append(*t, x.(*timer)) }

func (t timers) Less(i, j int) bool {
	return t[i].at < t[j].at || t[i].at == t[j].at && t[i].order < t[j].order
}

func (t *timers) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}

func (c *clock) wall() time.Time { return c.epoch.Add(c.now) }

func (c *clock) after(delay time.Duration, action func()) {
	c.started++
	heap.Push(&c.waiting, &timer{at: c.now + delay, order: c.started, action: action})
}

// repeat runs step at once, and then at each interval until it returns false.
func (c *clock) repeat(interval time.Duration, step func() bool) {
	var again func()
	again = func() {
		if step() {
			c.after(interval, again)
		}
	}
	c.after(0, again)
}

func (c *clock) runUntil(end time.Duration) {
	for len(c.waiting) > 0 && c.waiting[0].at <= end {
		next := heap.Pop(&c.waiting).(*timer)
		c.now = next.at
		next.action()
	}
	c.now = max(c.now, end)
}

func (c *clock) runFor(d time.Duration) { c.runUntil(c.now + d) }

// dice makes a run's random choices.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) percent(chance int) bool { return d.IntN(100) < chance }

func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)+1))
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }
