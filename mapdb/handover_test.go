package mapdb

import (
	"bytes"
	"testing"
	"time"
)

func TestLeasesOutliveAHandover(t *testing.T) {
	b := newBench(t)
	b.register(host(1), from(1))
	b.reopen() // which leaves host(1) unconfirmed
	registration := from(1)
	b.register(prefix, registration)
	b.pass(registration.Lifetime - 10*time.Second)
	saved := b.now
	leases := b.AppendLeases(nil, saved)

	b.now = b.now.Add(2 * time.Second)
	b.reopen()
	if err := b.RestoreLeases(leases, saved); err != nil {
		t.Fatal(err)
	}
	confirmed := b.Snapshot().Get(prefix).Record().TTL
	notConfirmed := b.Snapshot().Get(host(1)).Record().TTL
	if confirmed != registration.TTL || notConfirmed != restoredTTL {
		t.Errorf("the TTLs are %d and %d, want %d and %d", confirmed, notConfirmed, registration.TTL, restoredTTL)
	}
	b.pass(7 * time.Second)
	b.answers(1)
	b.pass(2 * time.Second)
	b.answers()
}

// The program that takes over is another version, so these bytes must stay.
func TestLeasesKeepTheirEncoding(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	b.reopen()
	got, _ := stripChecksum(b.AppendLeases(nil, b.now.Add(5*time.Millisecond)))
	want := []byte{1, 1, 1, 5<<2 | 1} // format, revision, prefixes; the age, and unconfirmed
	if !bytes.Equal(got, want) {
		t.Errorf("the leases are %x, want %x", got, want)
	}
}

func TestLeasesThatDoNotFitAreRefused(t *testing.T) {
	b := newBench(t)
	b.register(prefix, from(1))
	outdated := b.AppendLeases(nil, b.now)
	b.register(prefix, from(1, 2))
	damaged := b.AppendLeases(nil, b.now)
	damaged[3] ^= 4
	b.reopen()
	for _, leases := range [][]byte{nil, outdated, damaged} {
		if b.RestoreLeases(leases, b.now) == nil || b.Snapshot().Get(prefix).Record().TTL != restoredTTL {
			t.Errorf("the leases %x were taken", leases)
		}
	}
}
