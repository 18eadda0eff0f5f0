package xdp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// Client is AF_XDP for a program that makes load. It sends to one host, whose next hop
// it asks for only once. It never blocks, and belongs to one goroutine.
type Client struct {
	port  port
	host  *hostView
	hop   hop
	ports []uint16
	// taken has how many frames of each queue the last Receive has handed out.
	taken []uint32
	in    []lisp.Datagram
}

// OpenClient takes the datagrams for some ports of from, which the caller keeps bound.
func OpenClient(name string, from, to netip.Addr, ports []uint16) (*Client, error) {
	var listeners []listener
	for _, port := range ports {
		listeners = append(listeners, listener{at: netip.AddrPortFrom(from, port), plane: lisp.DataPlane})
	}
	host, err := readHost(listeners)
	if err != nil {
		return nil, err
	}
	c := &Client{port: port{Interface: Interface{Name: name}}, host: host, ports: slices.Clone(ports)}
	c.hop.flow = flow{from: from, to: to}
	if err := c.open(); err != nil {
		c.Close()
		return nil, fmt.Errorf("AF_XDP on %s: %s", name, describe(err))
	}
	c.taken = make([]uint32, len(c.port.queues))
	return c, nil
}

func (c *Client) open() error {
	if err := c.resolve(); err != nil {
		return err
	}
	err := c.port.align(c.host)
	for waited := time.Duration(0); errors.Is(err, unix.EBUSY) && waited < busyPatience; waited += busyInterval {
		time.Sleep(busyInterval)
		err = c.port.align(c.host)
	}
	if err == nil && c.hop.ifindex != c.port.ifindex {
		return fmt.Errorf("the route to %s takes another interface", c.hop.to)
	}
	return err
}

// resolve sends empty datagrams to the discard port, until the kernel has found the neighbour.
func (c *Client) resolve() error {
	const discardPort, tries = 9, 20
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.hop.from, 0)))
	if err != nil {
		return err
	}
	defer conn.Close()
	for range tries {
		_, found := c.hop.resolve(c.host)
		if found {
			return nil
		}
		_, _ = conn.WriteToUDPAddrPort(nil, netip.AddrPortFrom(c.hop.to, discardPort))
		time.Sleep(retryAfter)
	}
	return fmt.Errorf("%s has no next hop on an Ethernet", c.hop.to)
}

// Close detaches the program.
func (c *Client) Close() { c.port.detach() }

// Receive returns a batch of what is waiting for any of the ports, valid until the next call.
func (c *Client) Receive() []lisp.Datagram {
	c.in = c.in[:0]
	for number, q := range c.port.queues {
		q.release(c.taken[number])
		c.taken[number] = min(q.received.waiting(), batchSize)
		for i := range c.taken[number] {
			var d lisp.Datagram
			if readFrame(q.frame(i), c.host, &d) == nil {
				c.in = append(c.in, d)
			}
		}
	}
	return c.in
}

// Queue adds a datagram for Flush. One that is too big or finds the queue full is lost, as it would be further along.
func (c *Client) Queue(payload []byte, fromPort, toPort uint16) {
	q := c.port.queues[0]
	udp := ippacket.Datagram{
		Source: netip.AddrPortFrom(c.hop.source, fromPort), Destination: netip.AddrPortFrom(c.hop.to, toPort),
		Payload: payload, TTL: defaultTTL, DontFragment: true,
	}
	frame := q.nextFrame()
	if frame != nil && udp.Size() <= c.hop.mtu {
		q.enqueue(putFrame(frame, &c.hop.link, &udp))
	}
}

// Flush sends what is queued.
func (c *Client) Flush() { c.port.queues[0].flush() }

// Await returns when a frame has come that Receive has not handed out, or after a millisecond.
func (c *Client) Await() {
	fds := make([]unix.PollFd, 0, maxQueues)
	for number, q := range c.port.queues {
		q.release(c.taken[number])
		c.taken[number] = 0
		fds = append(fds, unix.PollFd{Fd: int32(q.fd), Events: unix.POLLIN})
	}
	_, _ = unix.Poll(fds, 1) // an interruption only ends the wait early
}
