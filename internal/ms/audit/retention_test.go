package audit

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/mapdb"
)

func TestCustomersPushOutNoEntryOfTheStaff(t *testing.T) {
	l := newLog(t)
	flood := func(customer string) {
		l.must(l.db.Update(noon, func(tx *mapdb.Tx) error {
			l.Append(tx, make([]Entry, maxEntriesOfCustomer), Actor{Name: customer, OfCustomer: customer}, noon)
			return nil
		}))
	}
	wantKept := func(actor string, want int) {
		t.Helper()
		if got := len(l.find(Filter{Actor: actor})); got != want {
			t.Errorf("%s has %d entries, want %d", actor, got, want)
		}
	}
	l.edit(created(300)...)
	l.must(l.RecordSignIn(Actor{Name: "quiet", OfCustomer: "quiet"}, noon))
	for range 11 {
		flood("noisy")
	}
	wantKept("noisy", maxEntriesOfCustomer)
	wantKept("quiet", 1)

	var err error
	l.Log, err = Open(l.db)
	l.must(err)
	for i := range 9 {
		flood(fmt.Sprint("c", i))
	}
	wantKept("quiet", 0)
	l.edit(created(300)...)
	if found := l.find(Filter{Name: "s7"}); len(found) != 2 {
		t.Errorf("the staff's bulk changes are %+v", found)
	}
}
