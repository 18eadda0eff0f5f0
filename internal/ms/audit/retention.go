package audit

import (
	"bytes"
	"encoding/json"
	"slices"
)

// The staff and the customers have separate shares of the log, so that no customer can push out the provider's entries.
const (
	// maxEntries is how many entries of the staff are kept, and also how many of all customers' tokens together.
	maxEntries = 10_000
	// maxEntriesOfCustomer keeps one customer's tokens from pushing out the other customers' entries.
	maxEntriesOfCustomer = 1000
)

// slot is a stored entry, and the customer whose token made it, or "".
type slot struct {
	id       uint64
	customer string
}

// slots are the stored entries, oldest first.
type slots []slot

// actorsCustomer spares most entries the decoding. A damaged one counts as the staff's.
func actorsCustomer(entry []byte) string {
	var by Actor
	if bytes.Contains(entry, []byte(`"actor_customer"`)) {
		_ = json.Unmarshal(entry, &by)
	}
	return by.OfCustomer
}

// displaced returns the IDs, in order, that must go to make room for new entries of a customer, or of the staff.
func (s slots) displaced(customer string, added int) (ids []uint64) {
	inShare := added
	own := added
	for _, old := range slices.Backward(s) {
		if (old.customer == "") != (customer == "") {
			continue
		}
		isOwn := customer != "" && old.customer == customer
		if inShare >= maxEntries || (isOwn && own >= maxEntriesOfCustomer) {
			ids = append(ids, old.id)
			continue
		}
		inShare++
		if isOwn {
			own++
		}
	}
	slices.Reverse(ids)
	return ids
}

// without removes some IDs, which are in order.
func (s slots) without(ids []uint64) slots {
	if len(ids) == 0 {
		return s
	}
	return slices.DeleteFunc(s, func(old slot) bool {
		_, found := slices.BinarySearch(ids, old.id)
		return found
	})
}
