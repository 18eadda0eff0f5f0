package speed_test

import (
	"net"
	"net/netip"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/transport/udp"
)

const (
	// tickSize gives a tick's frame the room for any question.
	tickSize     = slotFrameLen - ethernetLen - ippacket.IPv4HeaderLen - ippacket.UDPHeaderLen
	maxTickBurst = 64
)

var (
	tickSource = netip.MustParseAddrPort("198.51.100.1:0")
	tickTarget = netip.MustParseAddrPort("198.51.100.2:9")
)

// ticker gives the sending program its frames, since a program cannot make any. A tick is a
// datagram into a veth pair that has both ends at the load, so all its cost is on the sender's core.
type ticker struct {
	socket     *udp.Client
	attachment link.Link
	burst      [maxTickBurst * tickSize]byte
}

func addTickVeth(host *netlab.Host) {
	// The end that comes up last can send at once.
	host.IP("link add tick-in up type veth peer name tick-out")
	host.IP("link set tick-out up")
	host.IP("address add %s/30 dev tick-out", tickSource.Addr())
	host.IP("neighbour add %s lladdr 02:00:00:00:00:01 dev tick-out", tickTarget.Addr())
}

func openTicker(sending *ebpf.Program) (*ticker, error) {
	device, err := net.InterfaceByName("tick-in")
	if err != nil {
		return nil, err
	}
	socket, err := udp.OpenClient(tickSource)
	if err != nil {
		return nil, err
	}
	attachment, err := link.AttachXDP(link.XDPOptions{Program: sending, Interface: device.Index})
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &ticker{socket: socket, attachment: attachment}, nil
}

func (t *ticker) close() {
	t.socket.Close()
	_ = t.attachment.Close()
}

func (t *ticker) send(count int) error {
	for ; count > 0; count -= maxTickBurst {
		size := min(count, maxTickBurst) * tickSize
		if err := t.socket.Send(t.burst[:size], tickSize, tickTarget); err != nil {
			return err
		}
	}
	return nil
}

// sendAtRate sends what is due about every 0.1 ms, whether or not answers come.
func (t *ticker) sendAtRate(count, rate int) error {
	// After a stall of our own, the rest is put off. Catching up would overflow the server's veth.
	const maxBacklog = 128
	// The kernel adds as much again. time.Sleep would take a millisecond.
	pause := unix.NsecToTimespec(50_000)
	interval := time.Second / time.Duration(rate)
	next := time.Now()
	for count > 0 {
		due := int(time.Since(next) / interval)
		next = next.Add(time.Duration(due) * interval)
		burst := min(due, maxBacklog, count)
		if err := t.send(burst); err != nil {
			return err
		}
		count -= burst
		if burst < maxTickBurst {
			_ = unix.Nanosleep(&pause, nil) // an interruption only ends the pause early
		}
	}
	return nil
}
