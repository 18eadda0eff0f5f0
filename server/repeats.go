package server

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	// repeatWindow is how many seconds after a request the same ITR's next one for the EID is a repeat.
	repeatWindow = 5
	// proxyAtRepeat is the repeat of one nonce from which the ETRs are given up on.
	proxyAtRepeat = 3
)

// repeats remembers the last forwarded request of each ITR for each EID. Two of them may take
// the same place, and the earlier one's repeat is then taken for a first request.
type repeats struct {
	seed     uint64
	attempts [1 << 14]atomic.Uint64
}

// attempt is a forwarded request, cut down to fit one word.
type attempt struct {
	tag    uint16 // part of the hash of ITR and EID; never 0
	nonce  uint16 // part of a hash of the nonce
	second uint16 // the time, which wraps
	// count is how many times the nonce has been repeated.
	count uint8
	// etr is where it went, as a position among the mapping's candidates.
	etr uint8
}

func (a attempt) pack() uint64 {
	return uint64(a.tag)<<48 | uint64(a.nonce)<<32 | uint64(a.second)<<16 | uint64(a.count)<<8 | uint64(a.etr)
}

func unpackAttempt(word uint64) attempt {
	return attempt{
		tag:    uint16(word >> 48),
		nonce:  uint16(word >> 32),
		second: uint16(word >> 16),
		count:  uint8(word >> 8),
		etr:    uint8(word),
	}
}

// recall returns a request as an attempt, and the place to store it. A repeat has the etr of the attempt before it.
func (r *repeats) recall(
	itr netip.Addr, eid *lisp.EID, nonce uint64, now time.Time,
) (a attempt, place *atomic.Uint64, isRepeat bool) {
	asker := lisp.AddrEID(0, itr)
	hash := eid.Hash(asker.Hash(r.seed))
	place = &r.attempts[hash%uint64(len(r.attempts))]
	last := unpackAttempt(place.Load())
	a = attempt{tag: uint16(hash>>48) | 1, nonce: uint16(eid.Hash(r.seed ^ nonce)), second: uint16(now.Unix())}
	// Each worker reads the clock for itself, so the last attempt may seem to be a second ahead.
	age := int16(a.second - last.second)
	if last.tag != a.tag || age < -1 || age > repeatWindow {
		return a, place, false
	}
	a.etr = last.etr
	if last.nonce == a.nonce {
		a.count = min(last.count+1, proxyAtRepeat)
	}
	return a, place, true
}
