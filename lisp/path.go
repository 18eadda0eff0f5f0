package lisp

import "net/netip"

// MaxHops is how many hops an explicit locator path may have. A longer one is only passed on, like any unknown locator.
const MaxHops = 16

const (
	hopFlagsLen = 2
	hopLookup   = 0x04
	hopProbe    = 0x02
	hopStrict   = 0x01
)

// Hop is one router on an explicit locator path (RFC 8060 §4.6).
type Hop struct {
	Addr netip.Addr
	// Lookup means that Addr must itself be looked up, Probe that it takes RLOC probes, and Strict that it may not be skipped.
	Lookup, Probe, Strict bool
}

// AppendHops appends the hops of an explicit locator path. It appends nothing unless the
// locator is a path of IP addresses, and leads nowhere else but to Addr.
func (l Locator) AppendHops(hops []Hop) []Hop {
	if !l.Opaque || l.wire == nil {
		return hops
	}
	path := l.wire
	if path.isLCAF(lcafList) {
		path = listedPath(path.lcafBody())
	}
	if path == nil || !path.isLCAF(lcafPath) {
		return hops
	}
	start := len(hops)
	for body := path.lcafBody(); len(body) > 0; {
		hop, rest, ok := cutHop(body)
		if !ok || len(hops)-start == MaxHops {
			return hops[:start]
		}
		hops = append(hops, hop)
		body = rest
	}
	return hops
}

func cutHop(b []byte) (hop Hop, rest []byte, ok bool) {
	rest, ok = after(b, hopFlagsLen)
	if !ok {
		return hop, nil, false
	}
	a, rest, err := cutAddress(rest)
	if err != nil {
		return hop, nil, false
	}
	flags := b[1]
	hop = Hop{Addr: a.ip(), Lookup: flags&hopLookup != 0, Probe: flags&hopProbe != 0, Strict: flags&hopStrict != 0}
	return hop, rest, hop.Addr.IsValid()
}

// listedPath returns the path in an AFI list, where lispers.net puts it beside a name and an address.
// It returns nil if the list has anything else.
func listedPath(list []byte) (path address) {
	hasAddress := false
	for len(list) > 0 {
		a, rest, err := cutListed(list)
		switch {
		case err != nil:
			return nil
		case a.isLCAF(lcafPath) && path == nil:
			path = a
		case a.ip().IsValid() && !hasAddress:
			hasAddress = true
		case a.afi() != afiName && a.afi() != afiNone:
			return nil
		}
		list = rest
	}
	return path
}

// RepeatsHop reports whether a path names an address twice, which would make it a loop.
func RepeatsHop(hops []Hop) bool {
	for i := range hops {
		for _, earlier := range hops[:i] {
			if earlier.Addr == hops[i].Addr {
				return true
			}
		}
	}
	return false
}
