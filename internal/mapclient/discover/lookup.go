package discover

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"math"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
)

const (
	maxTargets = 32
	maxAddrs   = 64
)

var (
	errNotOffered = errors.New("its SRV record says that the service is not offered")
	errNoAddress  = errors.New("it has no SRV, A or AAAA record that leads to an address")
	errUnusable   = errors.New("none of its addresses is safe to send to and of a usable IP version")
)

type question struct {
	host string
	kind uint16
}

// answer is what one lookup found.
type answer struct {
	addrs []netip.AddrPort
	ttl   uint32
	// hosts holds the result of each A and AAAA query. The next lookup reuses those whose query fails.
	hosts map[question][]netip.Addr
}

// Lookup returns a name's usable addresses in the order to try them.
func (c *Client) Lookup(ctx context.Context, name Name, usable func(netip.Addr) bool) ([]netip.AddrPort, error) {
	found, err := c.lookup(ctx, name, usable, maphash.MakeSeed(), answer{})
	if len(found.addrs) > 0 {
		return found.addrs, nil
	}
	return nil, err
}

// lookup may return addresses together with an error, since one broken SRV target must not
// hide the others. last is the previous answer, and seed fixes the order of equal targets.
func (c *Client) lookup(
	ctx context.Context, name Name, usable func(netip.Addr) bool, seed maphash.Seed, last answer,
) (answer, error) {
	targets, ttl, err := c.targets(ctx, name, seed)
	found := answer{ttl: ttl, hosts: map[question][]netip.Addr{}}
	if err != nil {
		return found, err
	}
	whyNone := errNoAddress
	for _, target := range targets {
		for _, kind := range []uint16{dns.TypeA, dns.TypeAAAA} {
			q := question{target.Target, kind}
			addrs, ttl, failure := c.addresses(ctx, q)
			if failure != nil {
				addrs = last.hosts[q]
				err = cmp.Or(err, failure)
			}
			found.hosts[q] = addrs
			found.ttl = min(found.ttl, ttl)
			for _, addr := range addrs {
				endpoint := netip.AddrPortFrom(addr, target.Port)
				if !usable(addr) {
					whyNone = errUnusable
				} else if len(found.addrs) < maxAddrs && !slices.Contains(found.addrs, endpoint) {
					found.addrs = append(found.addrs, endpoint)
				}
			}
		}
	}
	if len(found.addrs) == 0 {
		err = cmp.Or(err, whyNone)
	}
	return found, err
}

// targets returns the hosts that offer a service, best first. A name without SRV records is
// its own target. A failed SRV query is an error, and does not count as having none.
func (c *Client) targets(ctx context.Context, name Name, seed maphash.Seed) (targets []dns.SRV, ttl uint32, err error) {
	set := recordSet{ttl: math.MaxUint32}
	if name.Port == 0 && !isLocalhost(name.Domain) {
		if set, err = c.query(ctx, name.Service.Under(name.Domain), dns.TypeSRV); err != nil {
			return nil, 0, err
		}
	}
	if len(set.records) == 0 {
		return []dns.SRV{{Target: name.Domain, Port: cmp.Or(name.Port, name.Service.Port())}}, set.ttl, nil
	}
	for _, record := range set.records {
		srv, ok := record.(*dns.SRV)
		if ok && srv.Target != "." && srv.Port != 0 {
			targets = append(targets, dns.SRV{
				Priority: srv.Priority,
				Weight:   srv.Weight,
				Port:     srv.Port,
				Target:   dns.CanonicalName(srv.Target),
			})
		}
	}
	if len(targets) == 0 {
		return nil, set.ttl, errNotOffered
	}
	slices.SortFunc(targets, func(a, b dns.SRV) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(randomRank(a, seed), randomRank(b, seed)))
	})
	return targets[:min(len(targets), maxTargets)], set.ttl, nil
}

// randomRank orders targets of one priority as RFC 2782 asks: a target's chance to come next
// is in proportion to its weight, and weight 0 has "a very small chance". Sorting by an
// exponential variate whose rate is the weight does that. The same seed gives the same order.
func randomRank(target dns.SRV, seed maphash.Seed) float64 {
	hash := maphash.Comparable(seed, dns.SRV{Target: target.Target, Port: target.Port})
	uniform := float64(hash>>11+1) / (1 << 53) // above 0, up to 1
	return -math.Log(uniform) / max(float64(target.Weight), 0.01)
}

// addresses returns a host's A or AAAA records. It sorts them, so that a name server that
// rotates its records does not seem to change its answer.
func (c *Client) addresses(ctx context.Context, q question) (addrs []netip.Addr, ttl uint32, err error) {
	if isLocalhost(q.host) {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}, math.MaxUint32, nil
	}
	set, err := c.query(ctx, q.host, q.kind)
	for _, record := range set.records {
		var addr netip.Addr
		switch record := record.(type) {
		case *dns.A:
			addr, _ = netip.AddrFromSlice(record.A)
		case *dns.AAAA:
			addr, _ = netip.AddrFromSlice(record.AAAA)
		}
		if addr.IsValid() {
			addrs = append(addrs, addr.Unmap())
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return addrs, set.ttl, err
}

// isLocalhost is true of the name that is never asked for (RFC 6761 §6.3).
func isLocalhost(domain string) bool { return domain == "localhost." }
