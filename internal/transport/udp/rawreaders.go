package udp

import (
	"net/netip"
	"sync/atomic"

	"github.com/lispms/lispms/lisp"
)

// firstLispersPort begins the source ports of lispers.net's data. Linux's ephemeral ports end below it by default.
const firstLispersPort = 0xf000

// rawReaders is the set of routers that may read their data from a raw socket or a capture, as Open Overlay
// Router and lispers.net do. Across a virtual link they would take a run for one datagram, so they get none.
//
// It has every router, except those whose latest data came from a source port that neither program uses.
type rawReaders struct {
	// exceptions holds hashes of addresses. One that is pushed out returns with that router's next packet.
	exceptions [1024]atomic.Uint64
}

func (r *rawReaders) place(addr netip.Addr) (place *atomic.Uint64, hash uint64) {
	key := lisp.AddrEID(0, addr)
	hash = key.Hash(0)
	return &r.exceptions[hash%uint64(len(r.exceptions))], hash
}

func isRawReadersPort(port uint16) bool {
	return port == lisp.DataPort || port == lisp.ControlPort || port >= firstLispersPort
}

// note judges the senders of data. It writes only changes, since all workers share the table.
func (r *rawReaders) note(in []lisp.Datagram) {
	for i := range in {
		from := in[i].Remote
		if i > 0 && from == in[i-1].Remote {
			continue
		}
		place, hash := r.place(from.Addr())
		isException := place.Load() == hash
		mayReadRaw := isRawReadersPort(from.Port())
		switch {
		case mayReadRaw && isException:
			place.Store(0)
		case !mayReadRaw && !isException:
			place.Store(hash)
		}
	}
}

func (r *rawReaders) has(addr netip.Addr) bool {
	place, hash := r.place(addr)
	return place.Load() != hash
}
