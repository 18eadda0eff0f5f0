package bench

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	// ringSize bounds the messages sent since the oldest that is unanswered.
	ringSize = 1 << 20
	maxBurst = 64
	// spinTime is how long a closed loop looks for answers before it sleeps,
	// since waking it is work for the sender.
	spinTime = 2 * time.Millisecond
	// scatter is a prime above any number of prefixes or groups. Stepping by it visits each once, out of order.
	scatter = 2654435761
)

// sentMessage is a message that was sent.
type sentMessage struct {
	sent    time.Duration
	index   int32 // of the prefix or group in the table
	awaited uint8 // a bit for each port that has yet to hear of it
	wrong   bool
}

// loop sends, receives and counts. Messages are numbered from first; those from
// oldest up to next are in ring.
type loop struct {
	*Options
	work    workload
	network network
	to      netip.AddrPort
	// awaited has a bit for each port at which a message gets an answer.
	awaited uint8
	// window bounds the messages in flight, and maxSent those of the whole run.
	window, maxSent uint64

	ring                []sentMessage
	first, oldest, next uint64
	buffer              []byte
	start               time.Time
	// lastSend and lastAnswer are times since start.
	lastSend, lastAnswer time.Duration
	// received says that this turn of the loop has found an answer.
	received  bool
	counts    Result
	latencies histogram
}

func newLoop(o *Options, from netip.AddrPort, way network) *loop {
	l := &loop{
		Options: o,
		work:    newWorkload(o, from),
		network: way,
		to:      o.target(),
		awaited: 1 << ownPort,
		window:  lookupWindow,
		maxSent: math.MaxUint64,
		ring:    make([]sentMessage, ringSize),
	}
	switch o.Kind {
	case Register:
		l.window = registerWindow
		l.maxSent = uint64(o.Table.groups())
	case Refresh:
		l.window = registerWindow
	case Forward:
		l.awaited = 1 << etrPort
	case FirstPacket:
		l.awaited = 1<<etrPort | 1<<replyPort
	}
	l.window = cmp.Or(uint64(o.Window), l.window)
	// Nonces rise from run to run, as strict replay protection demands.
	l.first = uint64(time.Now().UnixNano())
	l.oldest = l.first
	l.next = l.first
	return l
}

func (l *loop) run(ctx context.Context) (Result, error) {
	l.start = time.Now()
	takeBatch := l.takeBatch
	var lastBusy, lastReport time.Duration
	for ctx.Err() == nil {
		now := time.Since(l.start)
		l.expire(now)
		if l.counts.Lost > 0 && l.lastAnswer == 0 {
			break
		}
		burst := uint64(0)
		if now < l.Duration && l.counts.Sent < l.maxSent {
			burst = l.due(now)
			l.lastSend = now
		} else if l.oldest == l.next {
			break
		}
		if err := l.send(burst, now); err != nil {
			return l.result(), fmt.Errorf("sending to %s: %w", l.to, err)
		}
		l.received = false
		l.network.receive(l.awaited, takeBatch)
		if l.received || burst > 0 {
			lastBusy = now
		} else if l.Rate > 0 || now-lastBusy > spinTime {
			l.network.await()
		}
		if l.Progress != nil && now-lastReport >= time.Second {
			lastReport = now
			l.Progress(l.result())
		}
	}
	if l.lastAnswer == 0 && ctx.Err() == nil {
		return l.result(), fmt.Errorf("%w from %s to %s; --print-config shows what the server needs",
			ErrNoAnswer, l.to, l.Source)
	}
	return l.result(), nil
}

// due returns how many messages to send now.
func (l *loop) due(now time.Duration) uint64 {
	c := &l.counts
	allowed := l.window + c.Answered + c.Wrong + c.Lost
	if l.Rate > 0 {
		allowed = uint64(now.Seconds()*float64(l.Rate)) + 1
	} else if allowed-c.Sent < min(l.window/8, maxBurst) {
		return 0 // a fuller burst costs less for each message
	}
	return min(allowed-c.Sent, l.maxSent-c.Sent, ringSize-(l.next-l.oldest), maxBurst)
}

func (l *loop) nextIndex() int {
	switch {
	case l.registers():
		groups := uint64(l.Table.groups())
		return int(l.counts.Sent % groups * scatter % groups)
	case l.Flows > 0:
		return l.Table.FlowIndex(rand.IntN(l.Flows), l.Flows)
	}
	return rand.IntN(l.Table.count)
}

func (l *loop) send(count uint64, now time.Duration) error {
	for count > 0 {
		// The client sends a buffer as datagrams of one size, of which only the last may be
		// shorter. The table's last group may be shorter, so it ends a buffer.
		size := 0
		l.buffer = l.buffer[:0]
		for count > 0 {
			index := l.nextIndex()
			l.ring[l.next%ringSize] = sentMessage{sent: now, index: int32(index), awaited: l.awaited}
			l.buffer = l.work.build(l.buffer, l.next, index)
			size = cmp.Or(size, len(l.buffer))
			l.next++
			l.counts.Sent++
			count--
			if l.registers() && index == l.Table.groups()-1 {
				break
			}
		}
		if err := l.network.send(l.buffer, size, l.to); err != nil {
			return err
		}
	}
	return nil
}

func (l *loop) registers() bool { return l.Kind == Register || l.Kind == Refresh }

func (l *loop) takeBatch(at port, in []lisp.Datagram) {
	now := time.Since(l.start)
	for i := range in {
		l.take(at, in[i].Payload, now)
		l.received = true
	}
}

func (l *loop) take(at port, answer []byte, now time.Duration) {
	// An answer may carry only the low bits of its message's number. The rest follow from oldest.
	offset := (l.work.identify(at, answer) - l.oldest) & idMask
	id := l.oldest + offset
	m := &l.ring[id%ringSize]
	if id >= l.next || m.awaited&(1<<at) == 0 {
		l.counts.Stray++
		return
	}
	l.lastAnswer = now
	err := l.work.check(at, answer, id, int(m.index))
	if err != nil && !m.wrong {
		m.wrong = true
		l.counts.Wrong++
		l.counts.FirstWrong = cmp.Or(l.counts.FirstWrong, err.Error())
	}
	m.awaited &^= 1 << at
	if m.awaited == 0 && !m.wrong {
		l.counts.Answered++
		l.latencies.add(now - m.sent)
		if l.registers() {
			l.counts.Prefixes += uint64(min(groupSize, l.Table.count-int(m.index)*groupSize))
		}
	}
}

// expire moves oldest past the messages that are answered or lost.
func (l *loop) expire(now time.Duration) {
	for ; l.oldest < l.next; l.oldest++ {
		m := &l.ring[l.oldest%ringSize]
		if m.awaited != 0 {
			if now-m.sent < l.Timeout {
				return
			}
			if !m.wrong {
				l.counts.Lost++
			}
		}
	}
}

func (l *loop) result() Result {
	r := l.counts
	r.Kind = l.Kind
	r.Seconds = max(l.lastSend, l.lastAnswer, 1).Seconds()
	r.PerSecond = math.Round(float64(r.Answered) / r.Seconds)
	r.PrefixesPerSecond = math.Round(float64(r.Prefixes) / r.Seconds)
	r.LossPercent = 100 * float64(r.Lost) / float64(max(r.Sent, 1))
	r.P50 = l.latencies.micros(0.5)
	r.P99 = l.latencies.micros(0.99)
	r.P999 = l.latencies.micros(0.999)
	return r
}
