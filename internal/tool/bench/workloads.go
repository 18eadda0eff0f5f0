package bench

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

// port is one of our sockets.
type port int

const (
	ownPort   port = iota // sends everything, and receives Map-Notifies and Map-Replies
	etrPort               // receives relayed packets
	replyPort             // receives Unsolicited Map-Replies
)

// idMask covers the bits of a message's number that every answer carries.
const idMask = 1<<24 - 1

var errNonce = errors.New("the nonce is not the one that was sent")

// workload makes messages and judges answers. id is a message's number, and
// index is that of a prefix in the table, or of a group of them.
type workload interface {
	build(b []byte, id uint64, index int) []byte
	// identify returns the number of the request that an answer says it is for.
	identify(at port, answer []byte) uint64
	check(at port, answer []byte, id uint64, index int) error
}

func numberAt(message []byte, offset int) uint64 {
	if offset < 0 || len(message) < offset+8 {
		return 0
	}
	return binary.BigEndian.Uint64(message[offset:])
}

// byNonce identifies control messages.
type byNonce struct{}

func (byNonce) identify(_ port, answer []byte) uint64 { return numberAt(answer, 4) }

type registering struct {
	byNonce
	*mappings
	scattered bool
	secret    []byte
	signer    lisp.Signer
	register  lisp.MapRegister
	notify    lisp.MapNotify
}

func (w *registering) span(group int) (first, end int) {
	return group * groupSize, min((group+1)*groupSize, w.count)
}

// index returns that of the prefix which is registered at a place in a span.
func (w *registering) index(place int) int {
	if w.scattered {
		return int(uint64(place) * scatter % uint64(w.count))
	}
	return place
}

func (w *registering) build(b []byte, id uint64, group int) []byte {
	m := &w.register
	// HMAC-SHA-1 in full is what every Map-Server takes.
	m.Nonce = id
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA1, Length: 20}
	m.Records = m.Records[:0]
	m.ProxyReply = true
	m.WantNotify = true
	m.UseTTL = true
	first, end := w.span(group)
	for i := first; i < end; i++ {
		m.Records = append(m.Records, w.record(w.index(i)))
	}
	start := len(b)
	b = m.AppendTo(b)
	w.signer.Sign(b[start:], &m.SignedBody, w.secret)
	return b
}

func (w *registering) check(_ port, answer []byte, id uint64, group int) error {
	m := &w.notify
	first, end := w.span(group)
	err := m.Decode(answer)
	switch {
	case err != nil:
		return fmt.Errorf("not a Map-Notify: %w", err)
	case m.Nonce != id:
		return errNonce
	case !w.signer.Verify(answer, &m.SignedBody, w.secret):
		return errors.New("a Map-Notify is not signed with the key")
	case len(m.Records) != end-first:
		return fmt.Errorf("a Map-Notify acknowledges %d of %d records", len(m.Records), end-first)
	}
	for i := range m.Records {
		if err := w.mappings.check(&m.Records[i], w.index(first+i)); err != nil {
			return err
		}
	}
	return nil
}

type resolving struct {
	byNonce
	*mappings
	from    netip.AddrPort
	request mapclient.Request
	reply   lisp.MapReply
}

func (w *resolving) build(b []byte, id uint64, index int) []byte {
	w.request.Nonce = id
	w.request.EID = lisp.AddrEID(0, w.host(index))
	return w.request.AppendECM(b, w.from)
}

func (w *resolving) check(_ port, answer []byte, id uint64, index int) error {
	m := &w.reply
	err := m.Decode(answer)
	switch {
	case err != nil:
		return fmt.Errorf("not a Map-Reply: %w", err)
	case m.Nonce != id:
		return errNonce
	case len(m.Records) != 1:
		return fmt.Errorf("the Map-Reply for %s has %d records, not one", w.host(index), len(m.Records))
	}
	return w.mappings.check(&m.Records[0], index)
}

// forwarding sends UDP packets that end in their number.
type forwarding struct {
	replies       resolving
	wantReply     bool
	text, scratch []byte
}

func (w *forwarding) build(b []byte, id uint64, index int) []byte {
	header := lisp.DataHeader{HasNonce: w.wantReply, EchoNonce: w.wantReply, Nonce: uint32(id & idMask)}
	return w.appendInner(header.AppendTo(b), id, index)
}

func (w *forwarding) appendInner(b []byte, id uint64, index int) []byte {
	const discardPort = 9
	binary.BigEndian.PutUint64(w.text[len(w.text)-8:], id)
	from := netip.AddrPortFrom(w.replies.host(0), discardPort)
	to := netip.AddrPortFrom(w.replies.host(index), discardPort)
	return ippacket.AppendUDP(b, from, to, w.text)
}

func (w *forwarding) identify(at port, answer []byte) uint64 {
	if at == replyPort {
		return w.replies.identify(at, answer)
	}
	return numberAt(answer, len(answer)-8)
}

func (w *forwarding) check(at port, answer []byte, id uint64, index int) error {
	if at == replyPort {
		return w.replies.check(at, answer, id&idMask, index)
	}
	w.scratch = w.appendInner(w.scratch[:0], id, index)
	// A re-encapsulating router may change the TTL and checksum, which come before the addresses.
	addressOffset := 8
	if w.replies.space.Addr().Is4() {
		addressOffset = 12
	}
	if len(answer) != lisp.DataHeaderLen+len(w.scratch) ||
		!bytes.Equal(answer[lisp.DataHeaderLen+addressOffset:], w.scratch[addressOffset:]) {
		return fmt.Errorf("a packet for %s was changed on its way", w.replies.host(index))
	}
	return nil
}

// echoing expects another workload's messages back as they were.
type echoing struct {
	workload
	idOffset, size int
}

func newEchoing(w workload) echoing {
	const marker = 0xfedcba9876543210
	sample := w.build(nil, marker, 0)
	return echoing{w, bytes.Index(sample, binary.BigEndian.AppendUint64(nil, marker)), len(sample)}
}

func (w echoing) identify(_ port, answer []byte) uint64 { return numberAt(answer, w.idOffset) }

func (w echoing) check(at port, answer []byte, id uint64, _ int) error {
	if len(answer) > w.size || w.identify(at, answer) != id {
		return errors.New("an echo is not the message that was sent")
	}
	return nil
}

func newWorkload(o *Options, from netip.AddrPort) (w workload) {
	table := newMappings(o.Table, o.Source)
	switch o.Kind {
	case Register, Refresh:
		w = &registering{mappings: table, scattered: o.Scattered, secret: o.Secret}
	case Resolve:
		w = &resolving{mappings: table, from: from, request: mapclient.Request{ITRRLOCs: []netip.Addr{from.Addr()}}}
	case Forward, FirstPacket:
		f := &forwarding{replies: resolving{mappings: table}, wantReply: o.Kind == FirstPacket, text: make([]byte, 8)}
		f.text = make([]byte, 8+o.PacketSize-len(f.appendInner(nil, 0, 0)))
		w = f
	}
	if o.Echo {
		return newEchoing(w)
	}
	return w
}
