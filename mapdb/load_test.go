package mapdb

import (
	"errors"
	"testing"
)

// The record before the gap would otherwise pass for the prefix's state.
func TestGapInAHistoryStopsTheStart(t *testing.T) {
	for name, last := range map[string]func(*Tx){
		"registered": func(tx *Tx) { _, _ = tx.Register(prefix, from(1, 3), 0) },
		"withdrawn":  func(tx *Tx) { tx.Withdraw(prefix, from(1)) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.register(prefix, from(1))
			b.register(prefix, from(1, 2))
			b.update(last)
			b.reopen()
			b.update(func(tx *Tx) { tx.deleteRevision(2) })
			b.Close()
			_, err := Open(b.path, b.now)
			if !errors.Is(err, ErrDamaged) {
				t.Errorf("Open returned %v", err)
			}
		})
	}
}
