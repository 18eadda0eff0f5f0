package mapdb

import (
	"errors"
	"testing"
	"time"
)

func TestReplacedEntriesDoNotPileUpInTheWheel(t *testing.T) {
	b := newBench(t)
	const prefixes = 100
	for round := range 50 {
		r := from(1)
		r.TTL = uint32(1 + round)
		b.update(func(tx *Tx) {
			for n := range prefixes - round {
				_, _ = tx.Register(host(n), r, 0) // the same ETR and version are never refused
			}
		})
		listed := 0
		for _, slot := range b.wheel.slots {
			listed += len(slot)
		}
		if listed != b.wheel.listed || listed-b.wheel.stale != prefixes || listed > prefixes*4/3 {
			t.Fatalf("the wheel has %d entries, and counts %d of which %d are stale", listed, b.wheel.listed, b.wheel.stale)
		}
	}
}

func TestReplacedEntryDoesNotExpireItsSuccessor(t *testing.T) {
	b := newBench(t)
	r := from(1)
	for n := range 10 {
		b.register(host(n), r)
	}
	b.pass(r.Lifetime / 2)
	r.TTL++
	b.register(host(0), r)
	b.pass(r.Lifetime/2 + time.Second)
	if b.Snapshot().Len() != 1 || !b.Snapshot().Get(host(0)).IsValid() {
		t.Errorf("%d prefixes are left, want the one that has changed", b.Snapshot().Len())
	}
	if b.wheel.listed != 1 || b.wheel.stale != 0 {
		t.Errorf("the wheel counts %d entries, of which %d are stale", b.wheel.listed, b.wheel.stale)
	}
}

func TestExpiryThatIsNotWrittenIsRepeated(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	b.now = b.now.Add(time.Hour)
	full := errors.New("the disk is full")
	err := b.Update(b.now, func(tx *Tx) error {
		tx.expire(time.Hour)
		return full
	})
	if !errors.Is(err, full) || b.Snapshot().Len() != 1 {
		t.Fatalf("the update gave %v, and left %d prefixes", err, b.Snapshot().Len())
	}
	b.pass(0)
	if b.Snapshot().Len() != 0 {
		t.Error("the prefix has not expired")
	}
}
