package ratelimit

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestBucketHoldsOneSecondAndRefills(t *testing.T) {
	for _, now := range []time.Time{time.Now(), time.Unix(0, 0), time.Now().AddDate(50, 0, 0)} {
		var b Bucket
		for _, step := range []struct {
			wait time.Duration
			want int
		}{{0, 10}, {99 * time.Millisecond, 0}, {201 * time.Millisecond, 3}, {time.Hour, 10}} {
			now = now.Add(step.wait)
			passed := 0
			for range 50 {
				foreseen := b.WouldAllow(Cost(10), now)
				if b.Allow(Cost(10), now) != foreseen {
					t.Fatalf("at %v WouldAllow and Allow disagree", now)
				}
				if foreseen {
					passed++
				}
			}
			if passed != step.want {
				t.Errorf("at %v, %d passed, want %d", now, passed, step.want)
			}
		}
		if !b.Allow(Cost(0), now) {
			t.Error("an empty bucket refuses although there is no limit")
		}
	}
}

func TestGoroutinesShareOneRate(t *testing.T) {
	var b Bucket
	var passed atomic.Int64
	var all sync.WaitGroup
	now := time.Now()
	for range 4 {
		all.Go(func() {
			for range 1000 {
				if b.Allow(Cost(1000), now) {
					passed.Add(1)
				}
			}
		})
	}
	all.Wait()
	if passed.Load() != 1000 {
		t.Errorf("%d passed, want 1000", passed.Load())
	}
}

func TestTableSpreadsAddresses(t *testing.T) {
	for name, address := range map[string]func(high, low byte) netip.Addr{
		"IPv4":          func(high, low byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, high, low}) },
		"IPv6 hosts":    func(high, low byte) netip.Addr { return netip.AddrFrom16([16]byte{0: 0x20, 14: high, 15: low}) },
		"IPv6 networks": func(high, low byte) netip.Addr { return netip.AddrFrom16([16]byte{0: 0x20, 5: high, 6: low}) },
	} {
		table, now, passed := NewTable(1<<16), time.Now(), 0
		for n := range 2000 { // each address twice
			if table.Allow(address(byte(n/2>>8), byte(n/2)), Cost(1), now) {
				passed++
			}
		}
		// About 8 of 1,000 addresses share a bucket with an earlier one.
		if passed < 950 || passed > 1000 {
			t.Errorf("%s: %d passed, want one for nearly each of 1,000 addresses", name, passed)
		}
	}
}

func TestNetwork(t *testing.T) {
	for addr, want := range map[string]string{"192.0.2.255": "192.0.2.0/24", "2001:db8:0:1ff::1": "2001:db8:0:100::/56"} {
		if got := Network(netip.MustParseAddr(addr)).String(); got != want {
			t.Errorf("%s is in %s, want %s", addr, got, want)
		}
	}
}
