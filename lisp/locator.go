package lisp

import (
	"bytes"
	"cmp"
	"net/netip"
)

// UnusablePriority marks a locator that must not carry traffic.
const UnusablePriority = 255

const (
	locatorHeaderLen = 6

	locatorLocal     = 0x04
	locatorProbed    = 0x02
	locatorReachable = 0x01

	encapsulationLISP = 0x01
	encapsulationGPE  = 0x80 // the g bit, draft-ietf-lisp-gpe-05 §4.1
)

// Locator is one routing locator of a mapping record (RFC 9301 §5.4).
//
// A decoded locator remembers its address as it came and is written back that
// way, whatever its type; Addr, AltAddr, GPE and Opaque then only describe it.
type Locator struct {
	// Addr is the IP address to send to, also from inside LCAFs that only describe it.
	// It is not set for types that have none.
	Addr netip.Addr
	// AltAddr is an AFI list's first address of the other IP family.
	AltAddr netip.Addr

	Priority, Weight                   uint8
	MulticastPriority, MulticastWeight uint8
	Local, Probed, Reachable           bool

	// GPE means that the locator accepts LISP-GPE.
	GPE bool
	// Opaque means that it may lead to addresses besides Addr and AltAddr, as
	// an explicit path or a replication list does.
	Opaque bool

	wire address // as it was decoded; nil in a locator that the caller made
}

// decode reads a locator from the start of b into a zero Locator.
func (l *Locator) decode(b []byte) (rest []byte, err error) {
	if len(b) < locatorHeaderLen {
		return nil, ErrMalformed
	}
	l.Priority = b[0]
	l.Weight = b[1]
	l.MulticastPriority = b[2]
	l.MulticastWeight = b[3]
	l.Local = b[5]&locatorLocal != 0
	l.Probed = b[5]&locatorProbed != 0
	l.Reachable = b[5]&locatorReachable != 0
	if l.wire, rest, err = cutAddress(b[locatorHeaderLen:]); err != nil {
		return nil, err
	}
	return rest, l.describe(l.wire, 0)
}

// describe sets Addr, AltAddr, GPE and Opaque from an address, descending into LCAFs that only wrap others.
func (l *Locator) describe(a address, depth int) error {
	ip := a.ip()
	if ip.IsValid() {
		l.addIP(ip)
		return nil
	}
	if a.afi() != afiLCAF {
		return nil
	}
	if depth == maxNesting {
		return ErrTooDeep
	}
	list, ok := a.wrapped()
	// The addresses of another instance are not those of the network that we send into.
	if !ok || a.isLCAF(lcafInstance) && be.Uint32(a.lcafBody()) != 0 {
		l.Opaque = true
		return nil
	}
	if a.isLCAF(lcafEncapsulation) {
		l.GPE = l.GPE || a.lcafBody()[3]&encapsulationGPE != 0
	}
	err := l.describeAll(list, depth+1)
	if err != nil && !a.isLCAF(lcafList) && !a.isLCAF(lcafEncapsulation) {
		// Stored registrations may nest to any depth inside the other types, and must stay readable.
		l.Opaque = true
		return nil
	}
	return err
}

func (l *Locator) addIP(ip netip.Addr) {
	switch {
	case !l.Addr.IsValid():
		l.Addr = ip
	case !l.AltAddr.IsValid() && ip.Is4() != l.Addr.Is4():
		l.AltAddr = ip
	case ip != l.Addr && ip != l.AltAddr:
		l.Opaque = true
	}
}

func (l *Locator) describeAll(list []byte, depth int) error {
	for len(list) > 0 {
		a, rest, err := cutListed(list)
		if err != nil {
			// Deployed routers get inner lengths wrong. The outer one holds, so
			// keep what was read and carry the rest.
			l.Opaque = true
			break
		}
		if err := l.describe(a, depth); err != nil {
			return err
		}
		list = rest
	}
	return nil
}

func (l *Locator) appendTo(b []byte) []byte {
	flags := flag(l.Local, locatorLocal) | flag(l.Probed, locatorProbed) | flag(l.Reachable, locatorReachable)
	b = append(b, l.Priority, l.Weight, l.MulticastPriority, l.MulticastWeight, 0, flags)
	switch {
	case l.wire != nil:
		return append(b, l.wire...)
	case l.GPE:
		b, start := openLCAF(b, lcafEncapsulation, 0)
		b = append(b, 0, 0, 0, encapsulationGPE|encapsulationLISP)
		b = l.appendIPs(b)
		return closeLCAF(b, start)
	}
	return l.appendIPs(b)
}

func (l *Locator) appendIPs(b []byte) []byte {
	if !l.AltAddr.IsValid() {
		return appendIP(b, l.Addr)
	}
	b, start := openLCAF(b, lcafList, 0)
	b = appendIP(b, l.Addr)
	b = appendIP(b, l.AltAddr)
	return closeLCAF(b, start)
}

// Name returns the name that lispers.net lists beside a locator's address, or nil.
// It points into the locator's set.
func (l Locator) Name() []byte {
	if l.wire == nil || !l.wire.isLCAF(lcafList) {
		return nil
	}
	for list := l.wire.lcafBody(); len(list) > 0; {
		a, rest, err := cutListed(list)
		if err != nil {
			break
		}
		if a.afi() == afiName {
			return a.name()
		}
		list = rest
	}
	return nil
}

// SameAddress reports whether two locators name the same place, whatever
// their priorities and wrappings.
func (l Locator) SameAddress(o Locator) bool {
	if l.Addr.IsValid() || o.Addr.IsValid() {
		return l.Addr == o.Addr
	}
	return bytes.Equal(l.wire, o.wire)
}

// compareLocators gives the order of a Map-Reply: IPv4, IPv6, then the other
// types, each ascending (RFC 9301 §5.5, RFC 8060 §3).
func compareLocators(a, b Locator) int {
	x := address(a.appendTo(nil)[locatorHeaderLen:])
	y := address(b.appendTo(nil)[locatorHeaderLen:])
	// The bytes begin with the AFI, so they give that order, except that AFI 0 must come last.
	emptyLast := cmp.Compare(flag(x.afi() == afiNone, 1), flag(y.afi() == afiNone, 1))
	return cmp.Or(emptyLast, bytes.Compare(x, y))
}
