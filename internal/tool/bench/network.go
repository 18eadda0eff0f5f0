package bench

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/transport/xdp"
	"github.com/lispms/lispms/lisp"
)

// network moves a run's datagrams, and never blocks but in await.
type network interface {
	// send sends messages from ownPort as datagrams of size bytes each; the last may be shorter.
	send(messages []byte, size int, to netip.AddrPort) error
	// receive gives take a batch of what waits at the ports that have a bit in awaited.
	receive(awaited uint8, take func(at port, in []lisp.Datagram))
	// await returns when something waits, or after a millisecond.
	await()
}

// sockets is indexed by port.
type sockets []*udp.Client

func (s sockets) send(messages []byte, size int, to netip.AddrPort) error {
	return s[ownPort].Send(messages, size, to)
}

func (s sockets) receive(awaited uint8, take func(port, []lisp.Datagram)) {
	for at, client := range s {
		if awaited&(1<<at) != 0 {
			take(port(at), client.Receive())
		}
	}
}

func (s sockets) await() { udp.Await(s) }

// frames takes the sockets' place by AF_XDP.
type frames struct {
	*xdp.Client
	// numbers is indexed by port.
	numbers []uint16
}

func openFrames(o *Options, bound sockets) (f frames, err error) {
	for _, client := range bound {
		f.numbers = append(f.numbers, client.Addr().Port())
	}
	f.Client, err = xdp.OpenClient(o.Interface, o.Source, o.target().Addr(), f.numbers)
	return f, err
}

func (f frames) send(messages []byte, size int, to netip.AddrPort) error {
	for message := range slices.Chunk(messages, size) {
		f.Queue(message, f.numbers[ownPort], to.Port())
	}
	f.Flush()
	return nil
}

func (f frames) receive(_ uint8, take func(port, []lisp.Datagram)) {
	// Each run of datagrams for one port is a batch.
	for in := f.Receive(); len(in) > 0; {
		count := 1
		for count < len(in) && in[count].Local == in[0].Local {
			count++
		}
		take(port(slices.Index(f.numbers, in[0].Local.Port())), in[:count])
		in = in[count:]
	}
}

func (f frames) await() { f.Await() }
