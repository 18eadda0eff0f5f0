package ratelimit

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"time"
)

// Table is a fixed number of buckets, among which addresses are spread by a
// secret hash. It stores no addresses, so no flood can fill it or push anyone
// out. The price is that two addresses share a bucket once in Len.
type Table struct {
	seed    uint64
	buckets []Bucket
}

// NewTable returns a table of size full buckets.
func NewTable(size int) Table {
	return Table{seed: rand.Uint64(), buckets: make([]Bucket, size)}
}

// Len returns the number of buckets.
func (t *Table) Len() int { return len(t.buckets) }

// Allow is Bucket.Allow on the bucket of an address.
func (t *Table) Allow(addr netip.Addr, cost time.Duration, now time.Time) bool {
	return cost == 0 || t.buckets[t.Index(addr)].Allow(cost, now)
}

// Index returns the number of an address's bucket, for callers that keep more beside it.
func (t *Table) Index(addr netip.Addr) int {
	raw := addr.As16()
	hash := mix(t.seed, binary.BigEndian.Uint64(raw[:8]))
	hash = mix(hash, binary.BigEndian.Uint64(raw[8:]))
	// A second round, or neighbouring addresses would land at even distances.
	index, _ := bits.Mul64(mix(hash, t.seed), uint64(len(t.buckets)))
	return int(index)
}

// mix folds a word into a hash with one wide multiplication.
func mix(hash, word uint64) uint64 {
	high, low := bits.Mul64(hash^word, 0x9e3779b97f4a7c15)
	return high ^ low
}

// Network returns the /24 or /56 of an address. A limit that protects a victim
// applies to that, since a flood spread over its addresses fills the same link.
func Network(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return netip.PrefixFrom(addr, 24).Masked()
	}
	return netip.PrefixFrom(addr, 56).Masked()
}
