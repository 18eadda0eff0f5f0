package udp

import (
	"net/netip"
	"testing"

	"github.com/lispms/lispms/lisp"
)

func TestARouterGetsRunsOnlyWhileItsDataComesFromAnEphemeralPort(t *testing.T) {
	router := netip.MustParseAddr("192.0.2.3")
	for name, c := range map[string]struct {
		ports    []uint16
		getsRuns bool
	}{
		"silent":              {nil, false},
		"ours":                {[]uint16{32768, 60999}, true},
		"Open Overlay Router": {[]uint16{4341}, false},
		"an RTR":              {[]uint16{4342}, false},
		"lispers.net":         {[]uint16{61441, 64462}, false},
		"ours, then OOR":      {[]uint16{40000, 40000, 4341}, false},
		"OOR, then ours":      {[]uint16{4341, 4341, 40000}, true},
	} {
		in := []lisp.Datagram{{Remote: netip.MustParseAddrPort("192.0.2.4:40000")}}
		for _, port := range c.ports {
			in = append(in, lisp.Datagram{Remote: netip.AddrPortFrom(router, port)})
		}
		var r rawReaders
		r.note(in)
		if r.has(router) == c.getsRuns {
			t.Errorf("%s: want runs to be %t", name, c.getsRuns)
		}
	}
}
