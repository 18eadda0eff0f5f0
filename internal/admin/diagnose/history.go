package diagnose

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// maxChangesWithin bounds the history of a prefix together with its more-specifics.
const maxChangesWithin = 256

// HistoryWithin returns the last changes of a prefix and its more-specifics, newest first.
// A customer other than "" gets only its own.
func (s *Server) HistoryWithin(within lisp.EID, customer string) (all []apitypes.Revision, err error) {
	for _, prefix := range s.Table().lastChanged(within, customer) {
		revisions, err := s.HistoryFor(prefix.eid, customer)
		if err != nil {
			return nil, err
		}
		all = append(all, revisions...)
	}
	slices.SortFunc(all, func(a, b apitypes.Revision) int { return cmp.Compare(b.Revision, a.Revision) })
	return all[:min(len(all), maxChangesWithin)], nil
}

type changedPrefix struct {
	eid      lisp.EID
	revision uint64
}

// lastChanged returns the maxChangesWithin prefixes that changed last. No other can have one of the last changes.
func (t Table) lastChanged(within lisp.EID, customer string) (latest []changedPrefix) {
	trim := func() {
		slices.SortFunc(latest, func(a, b changedPrefix) int { return cmp.Compare(b.revision, a.revision) })
		latest = latest[:min(len(latest), maxChangesWithin)]
	}
	for eid, revision := range t.Snapshot.Histories(within) {
		if !t.isSpaceOf(customer, eid) {
			continue
		}
		latest = append(latest, changedPrefix{eid, revision})
		if len(latest) == 8*maxChangesWithin {
			trim()
		}
	}
	trim()
	return latest
}

// History returns the last changes of a prefix, newest first, each with what it changed.
func (s *Server) History(eid lisp.EID) ([]apitypes.Revision, error) { return s.HistoryFor(eid, "") }

// HistoryFor is History with only the changes that a customer may see, or all if that is "".
func (s *Server) HistoryFor(eid lisp.EID, customer string) (revisions []apitypes.Revision, err error) {
	t := s.Table()
	if !t.isSpaceOf(customer, eid) {
		return nil, nil
	}
	changes, err := s.DB.History(eid)
	var before state
	for _, change := range slices.Backward(changes) {
		if customer != "" && !t.isOwnChange(customer, change, before.record != nil) {
			before = state{}
			continue
		}
		revision := RevisionOf(change)
		after := state{record: revision.Record, public: t.publicAddresses(change.Mapping)}
		revision.Changes = differences(before, after)
		revisions = append(revisions, revision)
		before = after
	}
	slices.Reverse(revisions)
	return revisions, err
}

// RevisionOf returns a change as it is shown.
func RevisionOf(c mapdb.Change) apitypes.Revision {
	revision := apitypes.Revision{Revision: c.Revision, Time: c.Time.UTC(), Cause: c.Cause.String()}
	revision.EID, revision.Instance = apitypes.SplitEID(c.EID)
	if c.By.IsValid() {
		revision.ETR = c.By.String()
	}
	if c.Mapping.IsValid() {
		revision.Site = c.Mapping.Site()
		revision.Record = new(RecordOf(c.Mapping.Record()))
	}
	return revision
}

// state is what a revision left of a prefix.
type state struct {
	// record is nil if it had no mapping.
	record *apitypes.Record
	// public has its NAT bindings.
	public string
}

// differences puts a change into words.
func differences(from, to state) (changes []string) {
	before := from.record
	after := to.record
	if after == nil {
		return []string{"no mapping"}
	}
	note := func(what, was, is string) {
		if before == nil && is != "" && is != "0" {
			changes = append(changes, what+" "+is)
		} else if before != nil && was != is {
			changes = append(changes, fmt.Sprintf("%s %s -> %s", what, cmp.Or(was, "none"), cmp.Or(is, "none")))
		}
	}
	old := cmp.Or(before, &apitypes.Record{})
	note("version", fmt.Sprint(old.Version), fmt.Sprint(after.Version))
	note("ttl", fmt.Sprint(old.TTLMinutes, " min"), fmt.Sprint(after.TTLMinutes, " min"))
	note("action", old.Action, after.Action)
	note("NAT binding", from.public, to.public)
	for _, l := range after.Locators {
		i := indexOfPlace(old.Locators, l.Place())
		if i < 0 {
			changes = append(changes, fmt.Sprintf("added %s (%s)", l.Place(), attributes(l)))
		} else {
			note(l.Place()+":", attributes(old.Locators[i]), attributes(l))
		}
	}
	for _, l := range old.Locators {
		if indexOfPlace(after.Locators, l.Place()) < 0 {
			changes = append(changes, "removed "+l.Place())
		}
	}
	if changes == nil {
		return []string{"the answer stayed the same"}
	}
	return changes
}

func indexOfPlace(locators []apitypes.Locator, place string) int {
	return slices.IndexFunc(locators, func(l apitypes.Locator) bool { return l.Place() == place })
}
