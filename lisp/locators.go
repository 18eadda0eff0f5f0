package lisp

import (
	"bytes"
	"errors"
	"iter"
	"net/netip"
	"slices"
)

// Locators is a record's locator set, kept in wire form so that answering with
// it is one copy. The zero value is the empty set.
type Locators struct {
	wire  []byte
	count int
}

// NewLocators returns the set of up to 255 locators, in the order of a Map-Reply.
func NewLocators(locators ...Locator) Locators {
	if len(locators) > 1 {
		locators = slices.Clone(locators)
		slices.SortStableFunc(locators, compareLocators)
	}
	s := Locators{count: len(locators)}
	for i := range locators {
		s.wire = locators[i].appendTo(s.wire)
	}
	return s
}

// decode checks count locators at the start of b and points s at them.
// With ErrTooDeep, rest is still what follows them.
func (s *Locators) decode(b []byte, count int) (rest []byte, err error) {
	rest = b
	var tooDeep error
	for range count {
		var l Locator
		rest, err = l.decode(rest)
		if errors.Is(err, ErrTooDeep) {
			tooDeep = err
		} else if err != nil {
			return nil, err
		}
	}
	if tooDeep != nil {
		return rest, tooDeep
	}
	*s = Locators{}
	size := len(b) - len(rest)
	if size > 0 {
		*s = Locators{wire: b[:size:size], count: count}
	}
	return rest, nil
}

// Len returns the number of locators.
func (s Locators) Len() int { return s.count }

// Size returns the number of bytes that the locators take on the wire.
func (s Locators) Size() int { return len(s.wire) }

// ArePlain reports whether every locator is a bare IP address. It is quicker than a look at All.
func (s Locators) ArePlain() bool {
	for rest := s.wire; len(rest) > 0; {
		a := address(rest[locatorHeaderLen:])
		switch a.afi() {
		case afiIPv4:
			rest = a[2+4:]
		case afiIPv6:
			rest = a[2+16:]
		default:
			return false
		}
	}
	return true
}

// Equal reports whether both sets are the same byte for byte.
func (s Locators) Equal(o Locators) bool { return bytes.Equal(s.wire, o.wire) }

// Clone returns a set that no longer points into the message it was decoded from.
func (s Locators) Clone() Locators { return Locators{wire: bytes.Clone(s.wire), count: s.count} }

// CopyTo is Clone into the caller's memory, which has at least Size bytes.
func (s Locators) CopyTo(room []byte) Locators {
	if s.count == 0 {
		return Locators{}
	}
	size := copy(room[:len(s.wire)], s.wire)
	return Locators{wire: room[:size:size], count: s.count}
}

// With returns the set and one more locator, at its end. It uses the set's memory and what
// follows that, so build a set from the one that NoLocators returns.
func (s Locators) With(l Locator) Locators {
	return Locators{wire: l.appendTo(s.wire), count: s.count + 1}
}

// NoLocators returns an empty set that With extends in the caller's memory.
func NoLocators(room []byte) Locators { return Locators{wire: room[:0]} }

// MarkUnreachable is CopyTo, but clears the R bit of the locators for which down is true.
func (s Locators) MarkUnreachable(room []byte, down func(Locator) bool) Locators {
	marked := s.CopyTo(room)
	for rest := marked.wire; len(rest) > 0; {
		flags := &rest[locatorHeaderLen-1]
		var l Locator
		rest, _ = l.decode(rest)
		if down(l) {
			*flags &^= locatorReachable
		}
	}
	return marked
}

// All yields the locators in order.
func (s Locators) All() iter.Seq[Locator] {
	return func(yield func(Locator) bool) {
		for rest := s.wire; len(rest) > 0; {
			var l Locator
			rest, _ = l.decode(rest) // checked when the set was made
			if !yield(l) {
				return
			}
		}
	}
}

// Choose picks the locator for a flow: among those that are reachable and
// usable, one of the best priority, in proportion to its weight (RFC 9300 §9).
// The same flow always gets the same locator. The result's Addr is the address
// that usable accepted; gpe tells usable whether that locator speaks GPE.
func (s Locators) Choose(flow uint32, usable func(addr netip.Addr, gpe bool) bool) (chosen Locator, found bool) {
	// One pass of weighted reservoir sampling, with draws that depend only on the flow.
	var totalWeight, candidates uint64 // of the locators with the best priority so far
	draw := uint64(flow)
	for rest := s.wire; len(rest) > 0; {
		var l Locator
		rest, _ = l.decode(rest)
		draw = mix(draw, 0)
		if !l.Reachable || l.Priority == UnusablePriority || found && l.Priority > chosen.Priority {
			continue
		}
		if !l.Addr.IsValid() || !usable(l.Addr, l.GPE) {
			if !l.AltAddr.IsValid() || !usable(l.AltAddr, l.GPE) {
				continue
			}
			l.Addr, l.AltAddr = l.AltAddr, l.Addr
		}
		if !found || l.Priority < chosen.Priority {
			chosen = l
			found = true
			totalWeight = uint64(l.Weight)
			candidates = 1
			continue
		}
		totalWeight += uint64(l.Weight)
		candidates++
		// Weights that are all zero share equally.
		if totalWeight == 0 && draw%candidates == 0 || totalWeight > 0 && draw%totalWeight < uint64(l.Weight) {
			chosen = l
		}
	}
	return chosen, found
}
