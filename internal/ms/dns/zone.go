package dns

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/internal/mapclient/discover"
)

// Settings describe the zone. Names are in lower case and end in a dot.
type Settings struct {
	Zone string
	// TTL is in seconds, and also holds for negative answers.
	TTL uint32
	// NameServers is not empty. Those inside the zone get NameServerAddrs.
	NameServers     []string
	NameServerAddrs []netip.Addr
	// Contact is the mailbox of the SOA record, as a domain name.
	Contact string
	// TXTNetworks may ask for mappings.
	TXTNetworks []netip.Prefix
	// QueriesPerSecond limits UDP for each source network. Zero is no limit.
	QueriesPerSecond int
}

// Node is one server that the zone publishes.
type Node struct {
	// Name is one DNS label, unique among the nodes.
	Name             string
	Control, Relay   Endpoint
	Priority, Weight uint16
}

// Endpoint is where a node offers a service. Without addresses, it does not.
type Endpoint struct {
	Addrs []netip.Addr
	Port  uint16
}

type zone struct {
	Settings
	serial uint32
}

func header(name string, kind uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

// soa returns the SOA record. Its timers are those of RIPE-203, though the zone has no secondaries.
func (z *zone) soa(ttl uint32) dns.RR {
	return &dns.SOA{
		Hdr:     header(z.Zone, dns.TypeSOA, ttl),
		Ns:      z.NameServers[0],
		Mbox:    z.Contact,
		Serial:  z.serial,
		Refresh: 86400,
		Retry:   7200,
		Expire:  3600000,
		Minttl:  z.TTL,
	}
}

// records holds a zone's records by their owner.
type records map[string][]dns.RR

func (rs records) add(record dns.RR) {
	name := record.Header().Name
	if !slices.ContainsFunc(rs[name], func(known dns.RR) bool { return dns.IsDuplicate(known, record) }) {
		rs[name] = append(rs[name], record)
	}
}

func (rs records) addAddrs(name string, addrs []netip.Addr, ttl uint32) {
	for _, addr := range addrs {
		if addr.Is4() {
			rs.add(&dns.A{Hdr: header(name, dns.TypeA, ttl), A: addr.AsSlice()})
		} else {
			rs.add(&dns.AAAA{Hdr: header(name, dns.TypeAAAA, ttl), AAAA: addr.AsSlice()})
		}
	}
}

// exists reports whether a name has records, or has a name below it that does (RFC 8020).
func (rs records) exists(name string) bool {
	for owner := range rs {
		if dns.IsSubDomain(name, owner) {
			return true
		}
	}
	return false
}

// addressesFor returns the additional section of an answer.
func (rs records) addressesFor(answer []dns.RR) (extra []dns.RR) {
	for _, record := range answer {
		var target string
		switch record := record.(type) {
		case *dns.SRV:
			target = record.Target
		case *dns.NS:
			target = record.Ns
		}
		extra = append(extra, ofType(rs[target], dns.TypeA)...)
		extra = append(extra, ofType(rs[target], dns.TypeAAAA)...)
	}
	return extra
}

// ofType returns copies of the records of one type. ANY gets only the first type (RFC 8482 §4.1).
func ofType(all []dns.RR, kind uint16) (set []dns.RR) {
	if kind == dns.TypeANY && len(all) > 0 {
		kind = all[0].Header().Rrtype
	}
	for _, record := range all {
		if record.Header().Rrtype == kind {
			set = append(set, dns.Copy(record))
		}
	}
	return set
}

func (z *zone) records(nodes []Node) records {
	rs := records{}
	rs.add(z.soa(z.TTL))
	for _, server := range z.NameServers {
		rs.add(&dns.NS{Hdr: header(z.Zone, dns.TypeNS, z.TTL), Ns: server})
		if dns.IsSubDomain(z.Zone, server) {
			rs.addAddrs(server, z.NameServerAddrs, z.TTL)
		}
	}
	for _, node := range nodes {
		// For routers that take a host name and know nothing of SRV.
		rs.addAddrs(z.Zone, node.Control.Addrs, z.TTL)
		z.addService(rs, discover.Control, "control", node, node.Control)
		z.addService(rs, discover.Data, "relay", node, node.Relay)
	}
	for _, service := range []discover.Service{discover.Control, discover.Data} {
		name := service.Under(z.Zone)
		if len(rs[name]) == 0 {
			// "Decidedly not available" (RFC 2782), or clients would try the zone's own address.
			rs.add(&dns.SRV{Hdr: header(name, dns.TypeSRV, z.TTL), Target: "."})
		}
	}
	return rs
}

func (z *zone) addService(rs records, service discover.Service, label string, node Node, at Endpoint) {
	if len(at.Addrs) == 0 {
		return
	}
	target := label + "." + strings.ToLower(node.Name) + "." + z.Zone
	rs.add(&dns.SRV{
		Hdr:      header(service.Under(z.Zone), dns.TypeSRV, z.TTL),
		Priority: node.Priority,
		Weight:   node.Weight,
		Port:     at.Port,
		Target:   target,
	})
	rs.addAddrs(target, at.Addrs, z.TTL)
}
