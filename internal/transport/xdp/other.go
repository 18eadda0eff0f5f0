//go:build !linux

package xdp

import (
	"errors"
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// Path does nothing on this system.
type Path struct{ interfaces []Interface }

// Start reports that every interface stays on sockets.
func Start(cfg Config) *Path {
	p := new(Path)
	for _, name := range cfg.Interfaces {
		state := Interface{Name: name, Mode: OnSockets, Cause: "AF_XDP needs Linux"}
		cfg.Log.Warn("serving on sockets, without AF_XDP", "interface", name, "cause", state.Cause)
		p.interfaces = append(p.interfaces, state)
	}
	return p
}

// Interfaces returns the state of each.
func (p *Path) Interfaces() []Interface { return p.interfaces }

// Stats returns zeros.
func (*Path) Stats() Stats { return Stats{} }

// Pause does nothing.
func (*Path) Pause() {}

// Resume does nothing.
func (*Path) Resume() {}

// Close does nothing.
func (*Path) Close() {}

// Client cannot be opened on this system.
type Client struct{}

// OpenClient fails.
func OpenClient(string, netip.Addr, netip.Addr, []uint16) (*Client, error) {
	return nil, errors.New("AF_XDP needs Linux")
}

// Receive returns nothing.
func (*Client) Receive() []lisp.Datagram { return nil }

// Queue does nothing.
func (*Client) Queue([]byte, uint16, uint16) {}

// Flush does nothing.
func (*Client) Flush() {}

// Await does nothing.
func (*Client) Await() {}

// Close does nothing.
func (*Client) Close() {}
