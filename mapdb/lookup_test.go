package mapdb

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/eidtest"
	"github.com/lispms/lispms/lisp"
)

// model answers by trying every prefix and every length.
type model struct {
	records map[lisp.EID]lisp.Record
	sorted  []lisp.EID
	spaces  []lisp.EID
}

func longestOf(eids []lisp.EID, e lisp.EID) (best lisp.EID) {
	for _, candidate := range eids {
		if candidate.Contains(e) && (!best.IsValid() || candidate.Bits() > best.Bits()) {
			best = candidate
		}
	}
	return best
}

func (m *model) whole(best lisp.EID, room int) (all []lisp.Record) {
	ttl := m.records[best].TTL
	for _, e := range m.sorted {
		if r := m.records[e]; best.Contains(e) {
			all, room, ttl = append(all, r), room-r.Size(), min(ttl, r.TTL)
		}
	}
	if room < 0 && len(all) > 1 {
		return nil
	}
	for i := range all {
		all[i].TTL = ttl
	}
	return all
}

func (m *model) lookup(query lisp.EID, room int) []lisp.Record {
	address := query.First()
	for _, e := range []lisp.EID{query, address} {
		if all := m.whole(longestOf(m.sorted, e), room); all != nil {
			return all
		}
	}
	record, avoid := lisp.Record{Action: lisp.NativelyForward, TTL: 15}, slices.Concat(m.sorted, m.spaces)
	bound := longestOf(m.sorted, address)
	if bound.IsValid() {
		record, avoid = m.records[bound], m.sorted
	} else if bound = longestOf(m.spaces, address); bound.IsValid() {
		record.TTL, avoid = 1, m.sorted
	}
	for length := bound.Bits(); ; length++ {
		record.EID = address.Truncate(length)
		if !slices.ContainsFunc(avoid, func(e lisp.EID) bool { return e != bound && record.EID.Contains(e) }) {
			return []lisp.Record{record}
		}
	}
}

func show(records []lisp.Record) string {
	var text []string
	for _, r := range records {
		text = append(text, fmt.Sprintf("%s %dm v%d %s %d", r.EID, r.TTL, r.Version, r.Action, r.Locators.Len()))
	}
	return strings.Join(text, ", ")
}

func TestLookupAgreesWithBruteForce(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	b, m := newBench(t), model{records: map[lisp.EID]lisp.Record{}}
	seen := map[string]int{}
	for round := range 30 {
		b.update(func(tx *Tx) {
			for range 1 + round*round/4 {
				e := eidtest.Prefix(r)
				if round < 20 && e.Bits() < 12 {
					continue // leave holes
				}
				reg := from(1, []int{2, 3, 4}[:r.IntN(3)]...)
				reg.TTL = uint32(10 + r.IntN(3))
				if _, err := tx.Register(e, reg, 0); err != nil {
					t.Fatal(err)
				}
				m.records[e] = lisp.Record{EID: e, TTL: reg.TTL, Locators: reg.Locators}
			}
			for _, e := range m.sorted {
				if r.IntN(10) == 0 {
					tx.Withdraw(e, from(1))
					delete(m.records, e)
				}
			}
			space := eidtest.Address(r).Truncate(3 + r.IntN(12))
			tx.AddSpace(space, "b")
			m.spaces = append(m.spaces, space)
		})
		m.sorted = slices.SortedFunc(maps.Keys(m.records), lisp.EID.Compare)
		for i := range 100 {
			query, room := eidtest.Address(r), []int{20, 536, 1220}[r.IntN(3)]
			if i%4 == 0 {
				query = eidtest.Prefix(r)
			}
			got, answer := b.Snapshot().Lookup(nil, &lisp.Query{EID: query}, room)
			if want := m.lookup(query, room); show(got) != show(want) {
				t.Fatalf("Lookup(%s) in %d bytes\n got %s\nwant %s", query, room, show(got), show(want))
			}
			switch {
			case !answer.Mapping.IsValid():
				seen[fmt.Sprint("negative for ", got[0].TTL)]++
			case answer.Mapping.EID() != got[0].EID:
				seen["narrowed"]++
			default:
				seen[fmt.Sprint("with more-specifics: ", len(got) > 1)]++
			}
		}
	}
	if len(seen) != 5 || slices.Min(slices.Collect(maps.Values(seen))) < 30 {
		t.Errorf("the queries met too few cases: %v", seen)
	}
}

func TestNegativeNamesPartAtWholeCharacters(t *testing.T) {
	b := newBench(t)
	b.register(lisp.MustParseEID("name:printer"), from(1))
	for query, want := range map[string]string{
		"name:printer.2": "name:printer 10m v0 no-action 1",
		"name:prism":     "name:pris 15m v0 natively-forward 0",
		"name:zebra":     "name:z 15m v0 natively-forward 0",
		"name:print":     "name:print 0m v0 natively-forward 0", // caching it would hide the printer
	} {
		if got, _ := b.Snapshot().Lookup(nil, &lisp.Query{EID: lisp.MustParseEID(query)}, 536); show(got) != want {
			t.Errorf("%s: got %s, want %s", query, show(got), want)
		}
	}
}

func TestETRIsNotAskedIfItWouldHideAnothersMoreSpecific(t *testing.T) {
	b := newBench(t)
	direct := from(1)
	direct.ProxyReply = false
	asks := func() bool {
		_, answer := b.Snapshot().Lookup(nil, &lisp.Query{EID: prefix}, 536)
		return answer.AskETR
	}
	b.register(prefix, direct)
	b.register(lisp.MustParseEID("203.0.113.8/32"), direct)
	if !asks() {
		t.Error("the ETR is not asked for its own prefixes")
	}
	b.register(lisp.MustParseEID("203.0.113.9/32"), from(2))
	if asks() {
		t.Error("the ETR is asked although it does not know the more-specific")
	}
}

func TestWiderMappingDoesNotAnswerForAnotherSite(t *testing.T) {
	b, inner := newBench(t), lisp.MustParseEID("203.0.113.128/26")
	check := func(address, want string) {
		t.Helper()
		eid := lisp.MustParseEID(address)
		got, answer := b.Snapshot().Lookup(nil, &lisp.Query{EID: eid}, 536)
		if show(got) != want || b.Snapshot().Match(eid) != answer.Mapping {
			t.Errorf("%s: got %s, want %s", address, show(got), want)
		}
	}
	b.register(prefix, from(1))
	b.update(func(tx *Tx) {
		tx.AddSpace(inner, "other")
		tx.AddSpace(prefix, "b")
	})
	check("203.0.113.130", "203.0.113.128/26 1m v0 natively-forward 0")
	check("203.0.113.7", "203.0.113.0/25 10m v0 no-action 1")
	check("203.0.113.200", "203.0.113.192/26 10m v0 no-action 1")
	b.update(func(tx *Tx) { tx.AddSpace(inner, "b") })
	check("203.0.113.130", "203.0.113.0/24 10m v0 no-action 1")
}
