package listen

import (
	"net"
	"net/http"
	"net/netip"
	"testing"
)

type fakeConn struct {
	net.Conn
	from   netip.AddrPort
	closed bool
}

func (c *fakeConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.from) }
func (c *fakeConn) Close() error         { c.closed = true; return nil }

func TestOneHostCannotHoldEveryAdminConnection(t *testing.T) {
	s := newSourceLimit()
	var all []*fakeConn
	kept := func(from string, tries int) (n int) {
		for range tries {
			c := &fakeConn{from: netip.MustParseAddrPort(from)}
			if s.track(c, http.StateNew); !c.closed {
				n++
			}
			all = append(all, c)
		}
		return n
	}
	got := [...]int{kept("[2001:db8::1]:1", 100), kept("[2001:db8::2]:1", 1), kept("192.0.2.1:1", 1), kept("127.0.0.1:1", 100)}
	for _, c := range all {
		s.track(c, http.StateClosed)
	}
	if got != [...]int{connectionsPerSource, 0, 1, 100} || len(s.open) != 0 {
		t.Errorf("kept %v, and %d sources are left", got, len(s.open))
	}
}
