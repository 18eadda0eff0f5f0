package udp

import (
	"errors"
	"hash/maphash"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// A datagram that waits for ARP or ND stays charged to its socket, for up to three seconds.
// By default two dead neighbours can hold a whole send buffer, and then nothing leaves.
//
// So a socket works with half of its buffer, and sending checks nothing. When that half is
// full, the other half, the reserve, is opened. While it is open, the kernel is asked about
// each destination's next hop, and one that is not resolved may use only a part of the buffer.

const (
	// reserveLinger is how long a reserve stays open after it was last needed.
	reserveLinger = 5 * time.Second
	// hopSlots is the size of each sender's cache of next hops.
	hopSlots = 1024
)

// hopRules says what each state of a next hop allows.
var hopRules = [...]struct {
	// quarters is how full the buffer may be for a datagram to be sent.
	quarters int
	// life is how long the state is believed.
	life time.Duration
}{
	// The kernel probes a neighbour for seconds before it gives up, so this one cannot fail unseen.
	resolved: {quarters: 4, life: 500 * time.Millisecond},
	probed:   {quarters: 4, life: time.Millisecond},
	// One datagram must pass to start ARP or ND. That changes the state, so it is not cached.
	unresolved: {quarters: 3},
	resolving:  {quarters: 1, life: time.Millisecond},
}

var processStart = time.Now()

// keepReserves halves each send buffer. Without netlink it leaves them whole.
func (s *Sockets) keepReserves() {
	if s.neighbours.open() != nil {
		return
	}
	for _, sock := range s.all {
		growBuffers(sock.fd) // an inherited socket may be halved already
		size, err := unix.GetsockoptInt(sock.fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
		if err == nil {
			sock.reserve.size = size
			sock.setSendBuffer(size / 2)
		}
	}
}

// setSendBuffer takes a size as the kernel counts it, which is twice what it is asked for.
func (k *socket) setSendBuffer(size int) {
	if unix.SetsockoptInt(k.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size/2) != nil {
		_ = unix.SetsockoptInt(k.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, size/2)
	}
}

// openReserve opens the reserve, or keeps it open for longer.
func (k *socket) openReserve(now time.Duration) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.reserve.openUntil.Swap(int64(now+reserveLinger)) == 0 {
		k.setSendBuffer(k.reserve.size)
	}
}

// closeIdleReserve closes the reserve if it has not been needed lately.
func (k *socket) closeIdleReserve(now time.Duration) {
	if int64(now) < k.reserve.openUntil.Load() {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if int64(now) >= k.reserve.openUntil.Load() {
		k.reserve.openUntil.Store(0)
		k.setSendBuffer(k.reserve.size / 2)
	}
}

// hasRoom reports whether the send buffer is filled to less than so many quarters.
func (k *socket) hasRoom(quarters int) bool {
	used, err := unix.IoctlGetUint32(k.fd, unix.SIOCOUTQ)
	return err != nil || int(used) < k.reserve.size/4*quarters
}

// path is what decides a datagram's next hop.
type path struct{ from, to netip.Addr }

type cachedHop struct {
	path
	state   hopState
	expires time.Duration
}

// reserveWriter is a writer that keeps the reserve for destinations that can be reached.
type reserveWriter struct {
	writer
	neighbours *neighbours
	seed       maphash.Seed
	// hops is made when a reserve is first opened.
	hops []cachedHop
}

func (s *Sockets) withReserve(w writer) writer {
	return &reserveWriter{writer: w, neighbours: &s.neighbours, seed: maphash.MakeSeed()}
}

func (w *reserveWriter) write(sock *socket, queue []outgoing) (int, error) {
	if sock.reserve.openUntil.Load() == 0 {
		sent, err := w.writer.write(sock, queue)
		if err == nil || !errors.Is(err, unix.EAGAIN) || sock.reserve.size == 0 {
			return sent, err
		}
		sock.openReserve(time.Since(processStart))
	}
	now := time.Since(processStart)
	count := w.admit(sock, queue, now)
	if count == 0 {
		sock.openReserve(now)
		return 0, errUnresolved
	}
	sent, err := w.writer.write(sock, queue[:count])
	sock.closeIdleReserve(now)
	return sent, err
}

// admit returns how many datagrams from the head of the queue may be sent in one call. One
// that will wait for its next hop goes alone, so that the room is measured anew for each.
func (w *reserveWriter) admit(sock *socket, queue []outgoing, now time.Duration) int {
	for i := range queue {
		state := w.stateOf(sock, queue[i], now)
		if state == resolved || state == probed {
			continue
		}
		if i == 0 && sock.hasRoom(hopRules[state].quarters) {
			return 1
		}
		return i
	}
	return len(queue)
}

// stateOf returns the state of a datagram's next hop, from the cache if it can.
func (w *reserveWriter) stateOf(sock *socket, d outgoing, now time.Duration) hopState {
	p := path{from: d.source, to: d.Remote.Addr().Unmap()}
	if !p.from.IsValid() {
		p.from = sock.addr.Addr()
	}
	if w.hops == nil {
		w.hops = make([]cachedHop, hopSlots)
	}
	hop := &w.hops[maphash.Comparable(w.seed, p.to.As16())%hopSlots]
	if hop.path != p || now >= hop.expires {
		state := w.neighbours.stateOf(p, boundDevice(sock.fd))
		*hop = cachedHop{path: p, state: state, expires: now + hopRules[state].life}
	}
	return hop.state
}

// boundDevice returns the index of the interface that a socket is bound to, or 0.
func boundDevice(fd int) uint32 {
	index, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX)
	return uint32(index)
}
