package lig

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient/discover"
)

// LookupByName asks the resolvers of a name in turn, each for its share of
// q.Timeout. The DNS has as long again. With no nameServers, it asks the system's.
func LookupByName(ctx context.Context, q Query, name discover.Name, nameServers []netip.AddrPort) (*Answer, error) {
	client := &discover.Client{Servers: nameServers}
	// A name server elsewhere must not point us at this host.
	servers, _ := client.NameServers() // Lookup reports it, if it needs one
	local := name.Domain == "localhost." || !slices.ContainsFunc(servers, func(s netip.AddrPort) bool { return !s.Addr().IsLoopback() })
	limited, cancel := context.WithTimeout(ctx, q.Timeout)
	defer cancel()
	resolvers, err := client.Lookup(limited, name, func(a netip.Addr) bool { return ippacket.SafeTarget(a, local) })
	if err != nil {
		return nil, fmt.Errorf("cannot find the resolver %s: %w", name, err)
	}
	var failures []error
	left := q.Timeout
	share := max(left/time.Duration(len(resolvers)), time.Second).Round(time.Millisecond)
	for i := 0; i < len(resolvers) && left > 0 && ctx.Err() == nil; i++ {
		q.Resolver, q.Timeout = resolvers[i], min(share, left)
		answer, err := Lookup(ctx, q)
		if err == nil {
			return answer, nil
		}
		if failures = append(failures, err); errors.Is(err, ErrNoAnswer) {
			left -= q.Timeout
		}
	}
	return nil, errors.Join(append(failures, ctx.Err())...)
}
