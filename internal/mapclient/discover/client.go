package discover

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

// UDPSize is the largest DNS message that crosses any IPv6 path unfragmented.
const UDPSize = 1232

const (
	exchangeTimeout = time.Second
	maxAliases      = 8
	systemFile      = "/etc/resolv.conf"
)

// Client asks name servers, starting with the last one that answered.
type Client struct {
	// Servers are the system's if there are none.
	Servers []netip.AddrPort
	// exchange replaces the network in tests.
	exchange  func(query *dns.Msg, server netip.AddrPort) (*dns.Msg, error)
	preferred atomic.Uint32
}

// NameServers returns the configured name servers, or else the system's. It reads the
// system's file on every call, since DHCP rewrites it.
func (c *Client) NameServers() ([]netip.AddrPort, error) {
	if len(c.Servers) > 0 {
		return c.Servers, nil
	}
	return readNameServers(systemFile)
}

func readNameServers(path string) (servers []netip.AddrPort, err error) {
	file, err := dns.ClientConfigFromFile(path)
	if err != nil {
		return nil, fmt.Errorf("no name server: %w", err)
	}
	for _, text := range file.Servers {
		addr, err := netip.ParseAddr(text)
		if err == nil {
			servers = append(servers, netip.AddrPortFrom(addr, NameServerPort))
		}
	}
	if len(servers) == 0 {
		return nil, fmt.Errorf("no name server in %s", path)
	}
	return servers, nil
}

// recordSet is the records of one name and type. It is empty if there are none.
type recordSet struct {
	records []dns.RR
	// ttl is the least TTL of the records and of the CNAMEs that led to them. For an empty
	// set it is how long the absence may be cached.
	ttl uint32
}

// query follows CNAMEs, and takes only records of the name that they lead to.
func (c *Client) query(ctx context.Context, name string, kind uint16) (recordSet, error) {
	set := recordSet{ttl: math.MaxUint32}
	var reply *dns.Msg
	for range maxAliases + 1 {
		hasName := func(record dns.RR) bool { return strings.EqualFold(record.Header().Name, name) }
		if reply == nil || !slices.ContainsFunc(reply.Answer, hasName) {
			var err error
			if reply, err = c.ask(ctx, name, kind); err != nil {
				return set, err
			}
		}
		alias := ""
		for _, record := range reply.Answer {
			if !hasName(record) {
				continue
			}
			cname, isAlias := record.(*dns.CNAME)
			if isAlias {
				alias = cname.Target
				set.ttl = min(set.ttl, cname.Hdr.Ttl)
			} else if record.Header().Rrtype == kind {
				set.records = append(set.records, record)
				set.ttl = min(set.ttl, record.Header().Ttl)
			}
		}
		if len(set.records) > 0 {
			return set, nil
		}
		if alias == "" {
			set.ttl = min(set.ttl, negativeTTL(reply))
			return set, nil
		}
		name = alias
	}
	return set, fmt.Errorf("more than %d CNAMEs in a row", maxAliases)
}

// negativeTTL returns how long the absence of a record may be cached (RFC 2308 §5).
func negativeTTL(reply *dns.Msg) uint32 {
	for _, record := range reply.Ns {
		soa, ok := record.(*dns.SOA)
		if ok {
			return min(soa.Hdr.Ttl, soa.Minttl)
		}
	}
	return math.MaxUint32
}

// ask tries each server twice, since a datagram may be lost.
func (c *Client) ask(ctx context.Context, name string, kind uint16) (*dns.Msg, error) {
	servers, err := c.NameServers()
	if err != nil {
		return nil, err
	}
	first := int(c.preferred.Load())
	for try := range 2 * len(servers) {
		i := (first + try) % len(servers)
		var reply *dns.Msg
		query := new(dns.Msg).SetQuestion(name, kind).SetEdns0(UDPSize, false)
		reply, err = c.send(ctx, query, servers[i])
		if err == nil {
			err = checkReply(query.Question[0], reply)
		}
		if err == nil {
			c.preferred.Store(uint32(i))
			return reply, nil
		}
		err = fmt.Errorf("asking %s for %s %s: %w", servers[i], dns.Type(kind), name, err)
		if ctx.Err() != nil {
			break
		}
		// Move on at once: if this lookup runs out of time, the next begins with another server.
		c.preferred.Store(uint32(i + 1))
	}
	return nil, err
}

func checkReply(asked dns.Question, reply *dns.Msg) error {
	if reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return fmt.Errorf("it answered %s", dns.RcodeToString[reply.Rcode])
	}
	sameQuestion := len(reply.Question) == 1 &&
		reply.Question[0].Qtype == asked.Qtype &&
		strings.EqualFold(reply.Question[0].Name, asked.Name)
	if !reply.Response || !sameQuestion {
		return errors.New("it answered another question")
	}
	return nil
}

func (c *Client) send(ctx context.Context, query *dns.Msg, server netip.AddrPort) (*dns.Msg, error) {
	if c.exchange != nil {
		return c.exchange(query, server)
	}
	over := func(network string) (*dns.Msg, error) {
		client := dns.Client{Net: network, Timeout: exchangeTimeout}
		reply, _, err := client.ExchangeContext(ctx, query, server.String())
		return reply, err
	}
	reply, err := over("udp")
	// Look at the TC bit before the error: a message that is cut within a record has both.
	if reply != nil && reply.Truncated {
		return over("tcp")
	}
	return reply, err
}
