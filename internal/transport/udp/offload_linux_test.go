package udp

import (
	"bytes"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// numbered returns data for one destination, in datagrams of these sizes. Every third starts
// a new piece of memory, and the others follow the one before.
func numbered(to netip.AddrPort, sizes ...int) (datagrams []lisp.Datagram) {
	var memory []byte
	for i, size := range sizes {
		if i%3 == 0 {
			memory = make([]byte, 3*slices.Max(sizes))
		}
		payload := memory[:size]
		memory = memory[size:]
		copy(payload, bytes.Repeat([]byte{byte(i)}, size))
		datagrams = append(datagrams, lisp.Datagram{Payload: payload, Remote: to, Plane: lisp.DataPlane, TTL: 9, TOS: 2})
	}
	return datagrams
}

// allowRuns stands for data that has come from the destinations' ephemeral ports.
func allowRuns(s *Sockets, datagrams []lisp.Datagram) {
	for _, d := range datagrams {
		s.rawReaders.note([]lisp.Datagram{{Remote: netip.AddrPortFrom(d.Remote.Addr(), 40000)}})
	}
}

func sendRuns(s *Sockets, datagrams ...lisp.Datagram) {
	allowRuns(s, datagrams)
	send(s, datagrams...)
}

func (box inbox) wantAll(t *testing.T, sent []lisp.Datagram) {
	t.Helper()
	for i, want := range sent {
		got := box.next(t)
		if !bytes.Equal(got.Payload, want.Payload) || got.TTL != want.TTL || got.TOS != want.TOS {
			t.Fatalf("datagram %d has %d bytes %.4x, TTL %d and TOS %d", i, len(got.Payload), got.Payload, got.TTL, got.TOS)
		}
	}
}

func TestRunsArriveAsTheDatagramsThatWereSent(t *testing.T) {
	sizes := slices.Concat(slices.Repeat([]int{1400}, 100), []int{700, 1400, 1401, 0, 0, 5}, slices.Repeat([]int{9}, 300))
	for _, addr := range loopbacks() {
		// Without offloads at the receiver, the kernel does the cutting.
		for _, coalesces := range []bool{false, true} {
			receiver := open(t, Config{Data: []transport.Listen{{}}, Workers: 1, Offload: coalesces})
			datagrams := numbered(netip.AddrPortFrom(addr, receiver.Addrs(lisp.DataPlane)[0].Port()), sizes...)
			datagrams[50].TOS = 3
			datagrams[60].TTL = 8
			for i := range datagrams {
				datagrams[i].Local = netip.AddrPortFrom(addr, 0) // for a fourth control message
			}
			sendRuns(open(t, Config{Data: []transport.Listen{{}}, Offload: true}), datagrams...)
			collectFrom(receiver).wantAll(t, datagrams)
		}
	}
}

func TestARunCrossesTheKernelAsOneOnceAllowed(t *testing.T) {
	g := NewGroup(Config{Data: []transport.Listen{{}}, Workers: 1, Offload: true})
	defer g.Close()
	g.Follow([]Source{{Addr: loopback4}})
	s := (*g.members.Load())[0].sockets
	listener := s.listeners[0].sockets[0]
	datagrams := numbered(listener.addr, 100, 100, 50)
	wantReads := func(sizes ...int) {
		t.Helper()
		send(s, datagrams...)
		for _, want := range sizes {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(listener.fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
			size, _ := unix.Read(listener.fd, make([]byte, 1000))
			if size != want {
				t.Fatalf("read %d bytes, want %d", size, want)
			}
		}
	}
	wantReads(100, 100, 50)
	allowRuns(s, datagrams)
	wantReads(250)
}

func TestARunThatTheKernelRefusesGoesOneByOne(t *testing.T) {
	s := open(t, Config{Data: on(loopback4), Workers: 1, Offload: true})
	// Linux does not segment for a socket that sends no checksums.
	if err := (option{unix.SOL_SOCKET, unix.SO_NO_CHECK, 1}).set(s.families[0].pool[0].fd); err != nil {
		t.Fatal(err)
	}
	datagrams := numbered(s.Addrs(lisp.DataPlane)[0], slices.Repeat([]int{1400}, 100)...)
	sendRuns(s, datagrams...)
	collectFrom(s).wantAll(t, datagrams)
	if s.Stats() != (transport.Stats{}) {
		t.Errorf("counted %+v", s.Stats())
	}
}

func TestARunThatCannotGoWholeIsCountedByItsDatagrams(t *testing.T) {
	network := netlab.New(t).NetworkWithMTU(1300, "192.0.2.254/24", "2001:db8::fe/64")
	near, far := network.Host("near", "192.0.2.1/24", "2001:db8::1/64"), network.Host("far", "192.0.2.2/24", "2001:db8::2/64")
	near.IP("route del default")
	var heard atomic.Int64
	s := openIn(t, near, Config{Data: []transport.Listen{{}}, Offload: true, OnTooBig: func(_ netip.Addr, mtu int) { heard.Store(int64(mtu)) }})
	box := collectFrom(openIn(t, far, Config{Data: []transport.Listen{{Port: lisp.DataPort}}, Workers: 1}))
	for _, to := range []string{"192.0.2.2:4341", "[2001:db8::2]:4341"} {
		heard.Store(0)
		datagrams := numbered(netip.MustParseAddrPort(to), 1400, 1400, 1400, 10)
		sendRuns(s, datagrams...)
		box.wantAll(t, datagrams)
		if heard.Load() != 1300 {
			t.Errorf("OnTooBig heard %d for %s", heard.Load(), to)
		}
	}
	sendRuns(s, numbered(netip.MustParseAddrPort("203.0.113.1:4341"), 9, 9, 9, 9, 9)...)
	want := transport.Stats{Fragmented: 6, NoRoute: 5}
	if s.Stats() != want {
		t.Errorf("got %+v, want %+v", s.Stats(), want)
	}
}

func TestRunsDoNotAllocate(t *testing.T) {
	s := open(t, Config{Data: on(loopback4), Workers: 1, Offload: true})
	batch := lisp.Batch{Datagrams: numbered(s.Addrs(lisp.DataPlane)[0], slices.Repeat([]int{1400}, 40)...)}
	allowRuns(s, batch.Datagrams)
	arrived := make(chan struct{}, 1)
	s.Serve(func(lisp.Plane) transport.Handler {
		return func([]lisp.Datagram, time.Time, *lisp.Batch) { arrived <- struct{}{} }
	})
	sender, timeout := s.NewSender(), time.After(patience)
	allocations := testing.AllocsPerRun(100, func() {
		sender.Send(&batch)
		select {
		case <-arrived:
		case <-timeout:
			t.Fatal("a run was lost")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for each run", allocations)
	}
}
