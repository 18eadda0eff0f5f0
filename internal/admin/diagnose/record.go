package diagnose

import (
	"fmt"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
)

// RecordOf returns a record as it is shown.
func RecordOf(r lisp.Record) apitypes.Record {
	record := apitypes.Record{Version: uint16(r.Version), TTLMinutes: r.TTL, Locators: locatorsOf(r.Locators)}
	record.EID, record.Instance = apitypes.SplitEID(r.EID)
	if len(record.Locators) == 0 {
		record.Action = r.Action.String()
	}
	return record
}

func recordsOf(records []lisp.Record) (shown []apitypes.Record) {
	for _, r := range records {
		shown = append(shown, RecordOf(r))
	}
	return shown
}

func locatorsOf(set lisp.Locators) []apitypes.Locator {
	locators := []apitypes.Locator{}
	for l := range set.All() {
		locator := apitypes.Locator{
			RLOC:      "other",
			Priority:  l.Priority,
			Weight:    l.Weight,
			Reachable: l.Reachable,
			GPE:       l.GPE,
		}
		if l.Addr.IsValid() {
			locator.RLOC = l.Addr.String()
		}
		for _, hop := range l.AppendHops(nil) {
			locator.Hops = append(locator.Hops, hop.Addr.String())
		}
		locators = append(locators, locator)
	}
	return locators
}

// attributes puts all of a locator but its address into words.
func attributes(l apitypes.Locator) string {
	text := fmt.Sprintf("priority %d, weight %d", l.Priority, l.Weight)
	if !l.Reachable {
		text += ", down"
	}
	if l.GPE {
		text += ", GPE"
	}
	return text
}
