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
// q.Timeout. Finding them in the DNS may take another q.Timeout. With no
// nameServers, it asks the system's.
func LookupByName(ctx context.Context, q Query, name discover.Name, nameServers []netip.AddrPort) (*Answer, error) {
	client := &discover.Client{Servers: nameServers}
	// Only a name server on this host may answer with a loopback address.
	servers, _ := client.NameServers() // client.Lookup reports the error if it needs a name server
	isRemote := func(s netip.AddrPort) bool { return !s.Addr().IsLoopback() }
	allowLoopback := name.Domain == "localhost." || !slices.ContainsFunc(servers, isRemote)
	usable := func(a netip.Addr) bool { return ippacket.SafeTarget(a, allowLoopback) }
	limited, cancel := context.WithTimeout(ctx, q.Timeout)
	defer cancel()
	resolvers, err := client.Lookup(limited, name, usable)
	if err != nil {
		return nil, fmt.Errorf("cannot find the resolver %s: %w", name, err)
	}
	var failures []error
	left := q.Timeout
	share := max(left/time.Duration(len(resolvers)), time.Second).Round(time.Millisecond)
	for i := 0; i < len(resolvers) && left > 0 && ctx.Err() == nil; i++ {
		q.Resolver = resolvers[i]
		q.Timeout = min(share, left)
		answer, err := Lookup(ctx, q)
		if err == nil {
			return answer, nil
		}
		failures = append(failures, err)
		if errors.Is(err, ErrNoAnswer) {
			left -= q.Timeout
		}
	}
	return nil, errors.Join(append(failures, ctx.Err())...)
}
