package udp

import (
	"net/netip"
	"sync/atomic"

	"github.com/lispms/lispms/lisp"
)

// rawReaders remembers the routers that send their data from a LISP port and not from one for each flow.
// Open Overlay Router does, and reads a raw socket: across a virtual link it would take a run for one datagram.
//
// It is a set of hashes with a fixed size. One that is pushed out returns with that router's next packet.
type rawReaders struct{ places [1024]atomic.Uint64 }

func (r *rawReaders) place(addr netip.Addr) (place *atomic.Uint64, hash uint64) {
	key := lisp.AddrEID(0, addr)
	hash = key.Hash(0)
	return &r.places[hash%uint64(len(r.places))], hash
}

func (r *rawReaders) note(in []lisp.Datagram) {
	for i := range in {
		from := in[i].Remote
		if from.Port() != lisp.DataPort && from.Port() != lisp.ControlPort {
			continue
		}
		place, hash := r.place(from.Addr())
		if place.Load() != hash {
			place.Store(hash)
		}
	}
}

func (r *rawReaders) has(addr netip.Addr) bool {
	place, hash := r.place(addr)
	return place.Load() == hash
}
