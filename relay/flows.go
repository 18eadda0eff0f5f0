package relay

import (
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	// repeatGap is how soon the same nonce is answered again, so that a lost reply heals.
	repeatGap millis = 250
	// renewalPause is the silence after which assistance begins anew.
	renewalPause millis = 3000
	// smrGap is how soon an ITR gets another SMR for one destination.
	smrGap millis = 1000
)

// millis is a time or a span. It wraps after 49 days, so only differences count.
type millis int32

// flow is the assistance given to one ITR for one destination.
type flow struct {
	tag                    uint32 // part of the hash of ITR and destination; 0 for a free place
	nonce                  uint32 // the last one answered, with answered set
	packets                uint32 // relayed so far, or ended
	started, seen, replied millis
}

const (
	// answered tells a nonce of zero from none.
	answered = 1 << 31
	// ended in flow.packets means that assistance is over.
	ended = math.MaxUint32
)

// flowSet fills two cache lines.
type flowSet struct {
	mu    sync.Mutex
	flows [5]flow
}

// flowTable has a fixed size. A new flow takes the place of the longest silent
// one in its set, so overload can only lengthen assistance, never deny it.
type flowTable struct {
	sets  []flowSet
	seed  uint64
	epoch time.Time
}

func newFlowTable() *flowTable {
	return &flowTable{sets: make([]flowSet, 1<<15), seed: rand.Uint64(), epoch: time.Now()}
}

// account counts an admitted packet, ends assistance where step 5.2.2 says so,
// and reports whether the packet is to be answered.
func (t *flowTable) account(itr netip.Addr, p *packet, now time.Time) (answer bool) {
	if !p.needsFlow() {
		return false
	}
	set, tag := t.locate(itr, p)
	at := t.at(now)
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.find(tag, at).advance(p, at)
}

// needsFlow reports whether a packet asks for an answer, or counts towards a limit of assistance.
func (p *packet) needsFlow() bool {
	if !p.mayBeAnswered() {
		return false
	}
	limited := p.subscriber.MaxPackets > 0 || p.subscriber.MaxDuration > 0
	return p.incoming.EchoNonce || limited && p.isAssistance()
}

// preview reports what account would, and changes nothing in the table.
func (t *flowTable) preview(itr netip.Addr, p *packet, now time.Time) (answer bool) {
	if !p.needsFlow() {
		return false
	}
	set, tag := t.locate(itr, p)
	set.mu.Lock()
	copied := flowSet{flows: set.flows}
	set.mu.Unlock()
	return copied.find(tag, t.at(now)).advance(p, t.at(now))
}

// isSMRDue reports whether a packet's ITR may get an SMR now, and if so notes that it has.
func (t *flowTable) isSMRDue(itr netip.Addr, p *packet, now time.Time) bool {
	set, tag := t.locate(itr, p)
	at := t.at(now)
	set.mu.Lock()
	defer set.mu.Unlock()
	// SMRs have a flow of their own, so that they leave the count of assistance alone.
	f := set.find(tag^2, at)
	if f.nonce == answered && f.silence(at) < smrGap {
		return false
	}
	f.nonce = answered
	f.seen = at
	return true
}

func (t *flowTable) at(now time.Time) millis { return millis(now.Sub(t.epoch).Milliseconds()) }

func (t *flowTable) locate(itr netip.Addr, p *packet) (*flowSet, uint32) {
	source := lisp.AddrEID(0, itr)
	hash := p.inner.Destination.Hash(source.Hash(t.seed))
	return &t.sets[hash%uint64(len(t.sets))], uint32(hash>>32) | 1
}

// silence returns how long the flow has had no packet. Each worker reads the
// clock for itself, so a slightly negative span is normal. A very negative one
// means that millis has wrapped, and counts as forever.
func (f *flow) silence(now millis) millis {
	span := now - f.seen
	if f.tag != 0 && span > -renewalPause {
		return span
	}
	return math.MaxInt32
}

// find returns the flow with the tag, or starts it anew if it is unknown or has paused.
func (s *flowSet) find(tag uint32, now millis) *flow {
	oldest := &s.flows[0]
	for i := range s.flows {
		f := &s.flows[i]
		if f.tag == tag {
			if f.silence(now) < renewalPause {
				return f
			}
			oldest = f
			break
		}
		if f.silence(now) > oldest.silence(now) {
			oldest = f
		}
	}
	*oldest = flow{tag: tag}
	return oldest
}

// advance counts a packet of the flow, and reports whether to answer it.
func (f *flow) advance(p *packet, now millis) (answer bool) {
	f.seen = now
	if p.reason == authz.Allowed && p.isAssistance() {
		if f.packets == 0 {
			f.started = now
		}
		s := p.subscriber
		tooMany := s.MaxPackets > 0 && int64(f.packets) >= int64(s.MaxPackets)
		tooLong := s.MaxDuration > 0 && time.Duration(now-f.started)*time.Millisecond > s.MaxDuration
		if f.packets == ended || tooMany || tooLong {
			f.packets = ended
			p.reason = authz.AssistanceEnded
		} else {
			f.packets = min(f.packets+1, ended-1)
		}
	}
	nonce := p.incoming.Nonce | answered
	if !p.incoming.EchoNonce || f.nonce == nonce && now-f.replied <= repeatGap {
		return false
	}
	f.nonce = nonce
	f.replied = now
	return true
}
