package bench

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/transport/udp"
)

const (
	// ringSize bounds the messages sent since the oldest that is unanswered.
	ringSize = 1 << 20
	maxBurst = 64
	// spinTime is how long a closed loop looks for answers before it sleeps,
	// since waking it is work for the sender.
	spinTime = 2 * time.Millisecond
	// scatter is a prime above any number of groups, so its multiples visit each once.
	scatter = 2654435761
)

// flight is a message that was sent.
type flight struct {
	sent    time.Duration
	pick    int32
	awaited uint8 // a bit for each port that has yet to hear of it
	wrong   bool
}

// loop sends, receives and counts. Messages are numbered from first; those from
// oldest up to next are in ring.
type loop struct {
	*Options
	work    workload
	clients []*udp.Client
	to      netip.AddrPort
	awaited uint8
	window  uint64
	most    uint64

	ring                []flight
	first, oldest, next uint64
	buffer              []byte
	start               time.Time
	// sending is how long messages were sent for, and heard when the last answer came.
	sending, heard time.Duration
	counts         Result
	latencies      histogram
}

func newLoop(o *Options, clients []*udp.Client) *loop {
	l := &loop{Options: o, work: newWorkload(o, clients[ownPort].Addr()), clients: clients, ring: make([]flight, ringSize)}
	l.to, l.awaited, l.window, l.most = o.Control, 1<<ownPort, lookupWindow, math.MaxUint64
	switch o.Kind {
	case Register:
		l.window, l.most = registerWindow, uint64(o.Table.groups())
	case Refresh:
		l.window = registerWindow
	case Forward:
		l.to, l.awaited = o.Relay, 1<<etrPort
	case FirstPacket:
		l.to, l.awaited = o.Relay, 1<<etrPort|1<<replyPort
	}
	l.window = cmp.Or(uint64(o.Window), l.window)
	// Nonces rise from run to run, as strict replay protection demands.
	l.first = uint64(time.Now().UnixNano())
	l.oldest, l.next = l.first, l.first
	return l
}

func (l *loop) run(ctx context.Context) (Result, error) {
	l.start = time.Now()
	var busy, reported time.Duration
	for ctx.Err() == nil {
		now := time.Since(l.start)
		l.expire(now)
		if l.counts.Lost > 0 && l.heard == 0 {
			break
		}
		burst := uint64(0)
		if now < l.Duration && l.counts.Sent < l.most {
			burst, l.sending = l.due(now), now
		} else if l.oldest == l.next {
			break
		}
		if err := l.send(burst, now); err != nil {
			return l.result(), fmt.Errorf("sending to %s: %w", l.to, err)
		}
		if l.receive() || burst > 0 {
			busy = now
		} else if l.Rate > 0 || now-busy > spinTime {
			udp.Await(l.clients)
		}
		if l.Progress != nil && now-reported >= time.Second {
			reported = now
			l.Progress(l.result())
		}
	}
	if l.heard == 0 && ctx.Err() == nil {
		return l.result(), fmt.Errorf("%w from %s to %s; --print-config shows what the server needs", ErrNoAnswer, l.to, l.Source)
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
	return min(allowed-c.Sent, l.most-c.Sent, ringSize-(l.next-l.oldest), maxBurst)
}

func (l *loop) pick() int {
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
		// A run of messages has one size, but for its last. Only the table's last group is shorter.
		size := 0
		for l.buffer = l.buffer[:0]; count > 0; {
			pick := l.pick()
			l.ring[l.next%ringSize] = flight{sent: now, pick: int32(pick), awaited: l.awaited}
			l.buffer = l.work.build(l.buffer, l.next, pick)
			size = cmp.Or(size, len(l.buffer))
			l.next, l.counts.Sent, count = l.next+1, l.counts.Sent+1, count-1
			if l.registers() && pick == l.Table.groups()-1 {
				break
			}
		}
		if err := l.clients[ownPort].Send(l.buffer, size, l.to); err != nil {
			return err
		}
	}
	return nil
}

func (l *loop) registers() bool { return l.Kind == Register || l.Kind == Refresh }

// receive takes a batch from each port, and reports whether there was anything.
func (l *loop) receive() (found bool) {
	for at, client := range l.clients {
		if l.awaited&(1<<at) == 0 {
			continue
		}
		in := client.Receive()
		now := time.Since(l.start)
		for i := range in {
			l.take(port(at), in[i].Payload, now)
		}
		found = found || len(in) > 0
	}
	return found
}

func (l *loop) take(at port, answer []byte, now time.Duration) {
	id := l.oldest + (l.work.identify(at, answer)-l.oldest)&idMask
	f := &l.ring[id%ringSize]
	if id >= l.next || f.awaited&(1<<at) == 0 {
		l.counts.Stray++
		return
	}
	l.heard = now
	if err := l.work.check(at, answer, id, int(f.pick)); err != nil && !f.wrong {
		f.wrong = true
		l.counts.Wrong++
		l.counts.FirstWrong = cmp.Or(l.counts.FirstWrong, err.Error())
	}
	if f.awaited &^= 1 << at; f.awaited == 0 && !f.wrong {
		l.counts.Answered++
		l.latencies.add(now - f.sent)
		if l.registers() {
			l.counts.Prefixes += uint64(min(groupSize, l.Table.count-int(f.pick)*groupSize))
		}
	}
}

// expire moves oldest past the messages that are answered or lost.
func (l *loop) expire(now time.Duration) {
	for ; l.oldest < l.next; l.oldest++ {
		if f := &l.ring[l.oldest%ringSize]; f.awaited != 0 {
			if now-f.sent < l.Timeout {
				return
			}
			if !f.wrong {
				l.counts.Lost++
			}
		}
	}
}

func (l *loop) result() Result {
	r := l.counts
	r.Kind, r.Seconds = l.Kind, max(l.sending, l.heard, 1).Seconds()
	r.PerSecond, r.PrefixesPerSecond = math.Round(float64(r.Answered)/r.Seconds), math.Round(float64(r.Prefixes)/r.Seconds)
	r.LossPercent = 100 * float64(r.Lost) / float64(max(r.Sent, 1))
	r.P50, r.P99, r.P999 = l.latencies.micros(0.5), l.latencies.micros(0.99), l.latencies.micros(0.999)
	return r
}
