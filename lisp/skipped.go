package lisp

import (
	"errors"
	"slices"
)

// Skipped is a record that Decode has left out of a message, because its EID is of a kind that is
// not served or because it has a fault. The other records count, provided that this one's end can be found.
//
// Decode fails with the first one's error if no record is left. If the end of a record cannot be
// found, Decode fails too, and that record is the only one listed.
type Skipped struct {
	// Err is one of the errors of Decode.
	Err error
	// EID is set if the fault is in the locators.
	EID EID
	// Inner is otherwise an address inside the EID that tells whose the record is, if there is one.
	Inner EID
}

// skippedEID describes a record whose EID cannot be used.
func skippedEID(a address, err error) Skipped {
	s := Skipped{Err: err}
	inner := a.innerHost()
	if inner.IsValid() {
		s.Inner = inner
	}
	return s
}

// nothingLeft returns the error for a message whose records have all been skipped, or nil.
func nothingLeft(kept int, skipped []Skipped) error {
	if kept == 0 && len(skipped) > 0 {
		return skipped[0].Err
	}
	return nil
}

// checkAnswer is nothingLeft for records that will be cached. It also refuses a prefix whose
// more-specific has been skipped, since its receiver would never ask for that one (RFC 9301 §5.5).
func checkAnswer(records []Record, skipped []Skipped) error {
	for i := range skipped {
		s := &skipped[i]
		hides := func(r Record) bool { return r.EID.Contains(s.EID) }
		if errors.Is(s.Err, ErrTooDeep) && slices.ContainsFunc(records, hides) {
			return s.Err
		}
	}
	return nothingLeft(len(records), skipped)
}
