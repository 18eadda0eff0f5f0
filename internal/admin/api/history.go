package api

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lispms/lispms/mapdb"
)

type historyFilter struct {
	OneEID
	Paging
}

func (h *Handler) history(in *historyFilter) (page Page[Revision], err error) {
	eid, err := in.eid("query.eid", in.EID)
	if err != nil {
		return page, err
	}
	changes, err := h.DB.History(eid)
	if err != nil {
		return page, err
	}
	revisions := make([]Revision, len(changes))
	var before *Record
	for i, change := range slices.Backward(changes) {
		revision := revisionOf(change)
		revision.Changes, before = differences(before, revision.Record), revision.Record
		revisions[i] = revision
	}
	return part(&in.Paging, revisions)
}

func revisionOf(c mapdb.Change) Revision {
	revision := Revision{Revision: c.Revision, Time: c.Time.UTC(), Cause: c.Cause.String()}
	revision.EID, revision.Instance = split(c.EID)
	if c.By.IsValid() {
		revision.ETR = c.By.String()
	}
	if c.Mapping.IsValid() {
		revision.Site, revision.Record = c.Mapping.Site(), new(recordOf(c.Mapping.Record()))
	}
	return revision
}

// differences puts a change into words. Either record may be nil.
func differences(before, after *Record) (changes []string) {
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
	old := cmp.Or(before, &Record{})
	note("version", fmt.Sprint(old.Version), fmt.Sprint(after.Version))
	note("ttl", fmt.Sprint(old.TTLMinutes, " min"), fmt.Sprint(after.TTLMinutes, " min"))
	note("action", old.Action, after.Action)
	at := func(set []Locator, l Locator) int {
		return slices.IndexFunc(set, func(o Locator) bool { return o.RLOC == l.RLOC })
	}
	for _, l := range after.Locators {
		if i := at(old.Locators, l); i < 0 {
			changes = append(changes, fmt.Sprintf("added %s (%s)", l.RLOC, l.terms()))
		} else {
			note(l.RLOC+":", old.Locators[i].terms(), l.terms())
		}
	}
	for _, l := range old.Locators {
		if at(after.Locators, l) < 0 {
			changes = append(changes, "removed "+l.RLOC)
		}
	}
	if changes == nil {
		return []string{"the answer stayed the same"}
	}
	return changes
}

func (l Locator) terms() string {
	terms := fmt.Sprintf("priority %d, weight %d", l.Priority, l.Weight)
	if !l.Reachable {
		terms += ", down"
	}
	if l.GPE {
		terms += ", GPE"
	}
	return terms
}
