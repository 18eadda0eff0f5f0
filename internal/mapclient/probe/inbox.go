package probe

import (
	"net/netip"
	"sync/atomic"

	"github.com/lispms/lispms/lisp"
)

// use says that a locator is being used for an EID.
type use struct {
	addr netip.Addr
	eid  lisp.EID
	// urgent means that traffic could take another locator if this one were known to be dead.
	urgent bool
}

const (
	inboxSize = 4096
	// inboxTries is how many neighbouring slots an address may take.
	inboxTries = 4
	// filled is set in a slot's tag once its use has been written.
	filled = 1
)

// inbox carries uses from the workers to Tick without a lock. An address that is
// already there costs only a read. One that finds no slot comes again with its next packet.
type inbox struct {
	// A tag is 0 for a free slot, or else the hash of the address that has claimed it.
	tags [inboxSize]atomic.Uint64
	uses [inboxSize]use
}

func (b *inbox) post(u use) {
	key := lisp.AddrEID(0, u.addr)
	hash := key.Hash(0)
	claim := (hash | 1<<63) &^ filled
	for try := range uint64(inboxTries) {
		slot := (hash + try) % inboxSize
		tag := b.tags[slot].Load()
		if tag&^filled == claim {
			return
		}
		if tag == 0 && b.tags[slot].CompareAndSwap(0, claim) {
			b.uses[slot] = u
			b.tags[slot].Store(claim | filled)
			return
		}
	}
}

// drain empties the inbox into take.
func (b *inbox) drain(take func(use)) {
	for slot := range b.tags {
		if b.tags[slot].Load()&filled != 0 {
			u := b.uses[slot]
			b.tags[slot].Store(0)
			take(u)
		}
	}
}
