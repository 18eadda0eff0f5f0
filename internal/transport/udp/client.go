package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// maxSegmented bounds the bytes of one segmented send, which is one UDP packet to the kernel.
const maxSegmented = 60000

// Client is one socket for a program that makes load. It spends as little as it
// can on a datagram, never blocks, and belongs to one goroutine.
type Client struct {
	sock   *socket
	reader reader
	writer writer
	// segments means that UDP segmentation offload is used. Its first failure turns it off.
	segments bool
	in       []lisp.Datagram
	out      [batchSize]lisp.Datagram
	queue    []outgoing
}

// OpenClient binds an address. Port 0 is an ephemeral port.
func OpenClient(at netip.AddrPort) (*Client, error) {
	sock, err := bindNewSocket(at, dataListenerOptions(at.Addr()))
	if err != nil {
		return nil, listenError(at, err)
	}
	owner := new(Sockets)
	e := &endpoint{addr: sock.addr}
	if haveBatchCalls {
		return &Client{sock: sock, reader: newBatchReader(owner, e), writer: newBatchWriter(), segments: true}, nil
	}
	owner.host.Store(new(hostAddrs))
	return &Client{sock: sock, reader: newPortableReader(owner, e), writer: portableWriter{}}, nil
}

// Addr returns the address that is bound.
func (c *Client) Addr() netip.AddrPort { return c.sock.addr }

// Close releases the port.
func (c *Client) Close() error { return c.sock.close() }

// Receive returns a batch of what is waiting, valid until the next call.
func (c *Client) Receive() []lisp.Datagram {
	c.in, _ = c.reader.read(c.sock.fd, c.in[:0])
	return c.in
}

// Send sends messages as datagrams of size bytes each; the last may be shorter.
// Those that find a queue full are lost, as they would be further along.
func (c *Client) Send(messages []byte, size int, to netip.AddrPort) error {
	for len(messages) > 0 {
		datagrams := max(min(batchSize, maxSegmented/size), 1)
		chunk := messages[:min(len(messages), size*datagrams)]
		messages = messages[len(chunk):]
		if c.segments && len(chunk) > size {
			err := sendSegments(c.sock.fd, chunk, size, to)
			if err == nil || isFull(err) {
				continue
			}
			c.segments = false
		}
		err := c.sendEach(chunk, size, to)
		if err != nil && !isFull(err) {
			return err
		}
	}
	return nil
}

func (c *Client) sendEach(chunk []byte, size int, to netip.AddrPort) error {
	c.queue = c.queue[:0]
	for i := 0; i*size < len(chunk); i++ {
		c.out[i] = lisp.Datagram{Payload: chunk[i*size : min((i+1)*size, len(chunk))], Remote: to}
		c.queue = append(c.queue, outgoing{Datagram: &c.out[i]})
	}
	_, err := c.writer.write(c.sock, c.queue)
	return err
}

// Await returns when a datagram waits for one of the clients, or after a millisecond.
func Await(clients []*Client) {
	fds := make([]unix.PollFd, len(clients))
	for i, c := range clients {
		fds[i] = unix.PollFd{Fd: int32(c.sock.fd), Events: unix.POLLIN}
	}
	_, _ = unix.Poll(fds, 1) // an interruption only ends the wait early
}
