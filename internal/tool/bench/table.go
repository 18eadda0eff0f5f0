package bench

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

const (
	// MaxPrefixes bounds a table.
	MaxPrefixes = 100_000_000
	// groupSize is how many neighbouring prefixes share a Map-Register and a locator set.
	groupSize = 20
	// locatorSets is how many different sets there are, as if from so many ETRs.
	locatorSets = 1000
	// recordTTL is in minutes. It is also the lifetime of a registration.
	recordTTL = 60
)

// Table is a number of prefixes of one length, spread evenly over a space.
type Table struct {
	space         netip.Prefix
	length, count int
	// step is the distance between neighbours, in prefixes.
	step uint64
}

// NewTable checks that the prefixes fit. Length 0 means 28 in IPv4 and 56 in IPv6.
func NewTable(space netip.Prefix, length, count int) (Table, error) {
	if length == 0 {
		length = 56
		if space.Addr().Is4() {
			length = 28
		}
	}
	spare := length - space.Bits()
	longest := min(space.Addr().BitLen(), 64)
	switch {
	case count < 1 || count > MaxPrefixes:
		return Table{}, fmt.Errorf("expected 1 to %d prefixes, found %d", MaxPrefixes, count)
	case spare < 0 || length > longest:
		return Table{}, fmt.Errorf("expected a prefix length from %d to %d, found %d", space.Bits(), longest, length)
	}
	room := uint64(1) << min(spare, 63)
	if room < uint64(count) {
		return Table{}, fmt.Errorf("%s holds only %d prefixes of length %d, not %d", space, room, length, count)
	}
	return Table{space: space.Masked(), length: length, count: count, step: room / uint64(count)}, nil
}

// Prefix returns the prefix with an index.
func (t *Table) Prefix(index int) netip.Prefix {
	return netip.PrefixFrom(t.address(index, 0), t.length)
}

// host returns an address in the prefix.
func (t *Table) host(index int) netip.Addr {
	return t.address(index, uint8(min(t.space.Addr().BitLen()-t.length, 1)))
}

// address returns the first address of a prefix, with hostBits set in its last byte.
func (t *Table) address(index int, hostBits uint8) netip.Addr {
	offset := uint64(index) * t.step << (64 - t.length)
	if t.space.Addr().Is4() {
		a := t.space.Addr().As4()
		binary.BigEndian.PutUint32(a[:], binary.BigEndian.Uint32(a[:])|uint32(offset>>32)|uint32(hostBits))
		return netip.AddrFrom4(a)
	}
	a := t.space.Addr().As16()
	binary.BigEndian.PutUint64(a[:], binary.BigEndian.Uint64(a[:])|offset)
	a[15] = hostBits
	return netip.AddrFrom16(a)
}

// FlowIndex returns the index of the prefix that one of so many flows goes to.
func (t *Table) FlowIndex(flow, flows int) int {
	return int(int64(flow) * int64(t.count) / int64(flows))
}

func (t *Table) groups() int { return (t.count + groupSize - 1) / groupSize }

// mappings is a table with its locators. They all have our address, and differ in their weights.
type mappings struct {
	Table
	sets [locatorSets]lisp.Locators
}

func newMappings(table Table, rloc netip.Addr) *mappings {
	m := &mappings{Table: table}
	for i := range m.sets {
		m.sets[i] = lisp.NewLocators(lisp.Locator{
			Addr:              rloc,
			Priority:          1,
			Weight:            uint8(1 + i%100),
			MulticastPriority: lisp.UnusablePriority,
			MulticastWeight:   uint8(i / 100),
			Reachable:         true,
		})
	}
	return m
}

func (m *mappings) record(index int) lisp.Record {
	return lisp.Record{
		EID:      lisp.PrefixEID(0, m.Prefix(index)),
		Locators: m.sets[index/groupSize%locatorSets],
		TTL:      recordTTL,
		// As an ETR's is. Open Overlay Router logs each record that is not.
		Authoritative: true,
	}
}

// check compares a record with what was registered. The TTL is left out, since
// a server may shorten it.
func (m *mappings) check(got *lisp.Record, index int) error {
	want := m.record(index)
	switch {
	case got.EID != want.EID:
		return fmt.Errorf("a record for %s in place of %s", got.EID, want.EID)
	case !got.Locators.Equal(want.Locators):
		return fmt.Errorf("%s has other locators than were registered", got.EID)
	}
	return nil
}
