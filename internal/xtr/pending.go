package xtr

import (
	"math/bits"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	pendingSets = 1024
	pendingWays = 4
)

// query is the state of one question to the mapping system.
type query struct {
	eid, source     lisp.EID
	started, wanted instant
	// answered queries stay a while, to keep the rate of RFC 9301 §5.3.
	answered bool
	// stale sets the s bit.
	stale bool
	// again means that an SMR came after the request had left. The query starts again once answered.
	again bool

	// The explicit Map-Request.
	mapclient.Exchange

	// The implicit one.
	dataNonce     uint32
	relay         netip.Addr
	lastRelayed   instant
	relayAnswered bool

	gleaned      netip.Addr
	gleanedUntil instant
}

// isHeldDown reports whether the query has used up its tries, and must wait (RFC 9301 §5.3).
func (q *query) isHeldDown() bool { return q.Tries == maxTries && !q.answered }

// pendingTable is a fixed table in which an EID has one of a few places.
type pendingTable struct {
	sets [pendingSets]pendingSet
	// tags has the nonces of each place, so that a forged reply takes no lock.
	// It is zero for a free place.
	tags [pendingSets * pendingWays]atomic.Uint64
	// taken has a bit for each place that is not free, so that a search skips the others.
	taken [pendingSets * pendingWays / 64]atomic.Uint64
}

type pendingSet struct {
	sync.Mutex
	queries [pendingWays]query
}

// A tag holds the low 32 bits of the Map-Request's nonce, and above them the 24 of the data header's.
const (
	tagInUse    = 1 << 63
	tagExplicit = 1<<32 - 1
	tagImplicit = (1<<24 - 1) << 32
)

func (q *query) tag() uint64 {
	if !q.eid.IsValid() {
		return 0
	}
	return tagInUse | uint64(q.dataNonce)<<32 | q.Nonce&tagExplicit
}

// with calls f on the query for an EID, which it starts if need be. It returns
// false if the EID's places all hold queries that are less than a second old.
func (t *pendingTable) with(eid lisp.EID, seed uint64, now instant, f func(*query)) bool {
	index := int(eid.Hash(seed) % pendingSets)
	set := &t.sets[index]
	set.Lock()
	defer set.Unlock()
	way := 0
	for i := range set.queries {
		if set.queries[i].eid == eid {
			way = i
			break
		}
		if set.queries[i].started < set.queries[way].started {
			way = i
		}
	}
	q := &set.queries[way]
	if q.eid != eid && now-q.started < time.Second {
		return false
	}
	mayAskAgain := q.answered && now-max(q.started, q.Sent) >= retryInterval
	if q.eid != eid || mayAskAgain {
		*q = query{eid: eid, started: now, stale: q.eid == eid && q.again}
	}
	q.wanted = now
	f(q)
	t.setTag(index*pendingWays+way, q.tag())
	return true
}

// setTag needs the lock of place i.
func (t *pendingTable) setTag(i int, tag uint64) {
	before := t.tags[i].Swap(tag)
	if tag == 0 {
		t.taken[i/64].And(^(1 << (i % 64)))
	} else if before == 0 {
		t.taken[i/64].Or(1 << (i % 64))
	}
}

// matching calls f on the queries whose tag has the wanted bits under the mask.
func (t *pendingTable) matching(mask, wanted uint64, f func(*query)) {
	for word := range t.taken {
		for places := t.taken[word].Load(); places != 0; places &= places - 1 {
			i := word*64 + bits.TrailingZeros64(places)
			if t.tags[i].Load()&mask == wanted {
				t.visit(i, mask, wanted, f)
			}
		}
	}
}

// visit calls f on query i under its lock, if its tag still matches.
func (t *pendingTable) visit(i int, mask, wanted uint64, f func(*query)) {
	set := &t.sets[i/pendingWays]
	set.Lock()
	defer set.Unlock()
	q := &set.queries[i%pendingWays]
	if q.tag()&mask == wanted {
		f(q)
		t.setTag(i, q.tag())
	}
}

func (t *pendingTable) each(f func(*query)) { t.matching(tagInUse, tagInUse, f) }

// forgetRelayAnswers ends the queries within a prefix that a relay has answered, so that the
// next miss carries a nonce (draft step 4.2.1). Those that sent a Map-Request stay, to keep its rate.
func (t *pendingTable) forgetRelayAnswers(prefix lisp.EID) {
	t.each(func(q *query) {
		if q.answered && q.Tries == 0 && prefix.Contains(q.eid) {
			*q = query{}
		}
	})
}
