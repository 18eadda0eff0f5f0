package speed_test

import (
	"cmp"
	endian "encoding/binary"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/tool/bench"
	"github.com/lispms/lispms/internal/transport/xdp"
	"github.com/lispms/lispms/lisp"
)

const bareBatch = 64

type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// startBareLoop runs the limit: a loop that sends as many datagrams as a server
// would for this kind of load, to the same ports, and reads none of them.
func (c *contender) startBareLoop(tb testing.TB, kind bench.Kind) (stop func()) {
	at, ports := c.options.Relay, []uint16{lisp.DataPort}
	switch kind {
	case bench.Resolve:
		at, ports = c.options.Control, []uint16{0}
	case bench.FirstPacket:
		ports = append(ports, lisp.ReplyPort)
	}
	var stopped atomic.Bool
	started, ended := make(chan struct{}), make(chan error, 1)
	go func() {
		ended <- c.host.Enter(func() error {
			return onCore(serverCore, func() error { return c.loop(at, c.options.Source, ports, started, &stopped) })
		})
	}()
	select {
	case <-started:
	case err := <-ended:
		tb.Fatal(err)
	}
	return func() {
		stopped.Store(true)
		check.NoError(tb, <-ended)
	}
}

// bareLoop returns each datagram to each of the sender's ports; 0 is the one it came from.
type bareLoop func(at netip.AddrPort, sender netip.Addr, ports []uint16, started chan<- struct{}, stopped *atomic.Bool) error

// bareXDPLoop reads and writes the IP and UDP headers, with their checksums.
func bareXDPLoop(at netip.AddrPort, sender netip.Addr, ports []uint16, started chan<- struct{}, stopped *atomic.Bool) error {
	client, err := xdp.OpenClient("eth0", at.Addr(), sender, []uint16{at.Port()})
	if err != nil {
		return err
	}
	defer client.Close()
	close(started)
	for !stopped.Load() {
		in := client.Receive()
		for _, port := range ports {
			for i := range in {
				client.Queue(in[i].Payload, at.Port(), cmp.Or(port, in[i].Remote.Port()))
			}
		}
		client.Flush()
		if len(in) == 0 {
			client.Await()
		}
	}
	return nil
}

func bareSocketLoop(at netip.AddrPort, _ netip.Addr, ports []uint16, started chan<- struct{}, stopped *atomic.Bool) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 8<<20),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Usec: 50_000}),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: at.Addr().As4(), Port: int(at.Port())}),
	); err != nil {
		return err
	}
	headers, slots := make([]mmsghdr, bareBatch), make([]struct {
		name   unix.RawSockaddrInet4
		vector unix.Iovec
		data   [256]byte
	}, bareBatch)
	for i := range slots {
		s := &slots[i]
		s.vector.Base = &s.data[0]
		headers[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.name)), Namelen: unix.SizeofSockaddrInet4, Iov: &s.vector, Iovlen: 1}
	}
	call := func(trap uintptr, count, flags int) int {
		// Not a raw call: it blocks, and the garbage collector would wait for it.
		done, _, _ := unix.Syscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(count), uintptr(flags), 0, 0)
		return max(int(done), 0)
	}
	close(started)
	for !stopped.Load() {
		for i := range slots {
			slots[i].vector.SetLen(len(slots[i].data))
		}
		count := call(unix.SYS_RECVMMSG, bareBatch, unix.MSG_WAITFORONE)
		for _, port := range ports {
			for i := range count {
				slots[i].vector.SetLen(int(headers[i].size))
				if port != 0 {
					endian.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&slots[i].name.Port))[:], port)
				}
			}
			call(unix.SYS_SENDMMSG, count, 0)
		}
	}
	return nil
}
