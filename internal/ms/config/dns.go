package config

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/ms/dns"
)

const (
	defaultDNSTTL  = time.Minute
	defaultDNSRate = 100
	// maxZone leaves room for the longest names that the server makes under it.
	maxZone      = 160
	maxPublished = 32
)

var mailboxPattern = regexp.MustCompile(`^[A-Za-z0-9._+-]{1,63}$`)

// DNS is the zone that the server is authoritative for.
type DNS struct {
	Zone string `json:"zone"`
	Node string `json:"node,omitempty"`
	// Addresses stand for the listeners', and RelayAddresses for them at the relay.
	Addresses        []string `json:"addresses,omitempty"`
	RelayAddresses   []string `json:"relay_addresses,omitempty"`
	TTL              string   `json:"ttl,omitempty"`
	NameServers      []string `json:"name_servers,omitempty"`
	Contact          string   `json:"contact,omitempty"`
	Priority         *int     `json:"priority,omitempty"`
	Weight           *int     `json:"weight,omitempty"`
	TXTNetworks      []string `json:"txt_networks,omitempty"`
	QueriesPerSecond *int     `json:"queries_per_second,omitempty"`
}

// DNSSettings is a checked DNS: the zone, and this server as a node in it.
type DNSSettings struct {
	Zone dns.Settings
	Self dns.Node
}

// Bound holds the addresses that a server listens on.
type Bound struct{ Control, Relay, DNS []netip.AddrPort }

// Compile takes the defaults from where the server really listens. Its error is of type Problems.
func (d DNS) Compile(bound Bound) (DNSSettings, error) {
	return compileAlone(func(at *place) DNSSettings { return d.compile(at.key("dns"), bound) })
}

func (s *Server) validateDNS(at *place) {
	if len(s.Listen.DNS) == 0 {
		if !reflect.ValueOf(s.DNS).IsZero() {
			at.key("dns").fail(`expected listen.dns as well, such as ":53"`)
		}
		return
	}
	var bound Bound
	for texts, addrs := range map[*[]string]*[]netip.AddrPort{&s.Listen.Control: &bound.Control, &s.Listen.Relay: &bound.Relay, &s.Listen.DNS: &bound.DNS} {
		listeners, err := ParseListeners(*texts)
		if err != nil {
			return // Listen.validate has said so
		}
		for _, l := range listeners {
			*addrs = append(*addrs, netip.AddrPortFrom(l.Addr, l.Port))
		}
	}
	s.DNS.compile(at.key("dns"), bound)
}

func (d DNS) compile(at *place, bound Bound) DNSSettings {
	zone := at.key("zone").domain(d.Zone)
	if len(zone) > maxZone+1 {
		at.key("zone").fail(fmt.Sprintf("expected at most %d characters", maxZone))
	}
	addrs, relayAddrs := at.key("addresses").published(d.Addresses), at.key("relay_addresses").published(d.RelayAddresses)
	if len(relayAddrs) == 0 {
		relayAddrs = addrs
	}
	self := dns.Node{
		Name:     strings.ToLower(cmp.Or(d.Node, "node1")),
		Control:  endpointOf(bound.Control, addrs),
		Relay:    endpointOf(bound.Relay, relayAddrs),
		Priority: uint16(at.key("priority").upTo(math.MaxUint16, valueOr(d.Priority, defaultPriority))),
		Weight:   uint16(at.key("weight").upTo(math.MaxUint16, valueOr(d.Weight, defaultWeight))),
	}
	if _, ok := discover.ParseDomain(self.Name + ".example"); !ok || strings.Contains(self.Name, ".") {
		at.key("node").fail("expected one DNS label: 1 to 63 letters, digits or inner hyphens")
	}
	if len(bound.Control) > 0 && len(self.Control.Addrs) == 0 || len(bound.Relay) > 0 && len(self.Relay.Addrs) == 0 {
		at.key("addresses").fail("expected the addresses to publish, since listen.control or listen.relay names no specific one")
	}
	settings := dns.Settings{
		Zone: zone, TTL: at.key("ttl").dnsTTL(d.TTL), Contact: at.key("contact").mailbox(d.Contact, zone),
		NameServerAddrs:  endpointOf(bound.DNS, addrs).Addrs,
		TXTNetworks:      at.key("txt_networks").rlocPrefixes(d.TXTNetworks),
		QueriesPerSecond: at.key("queries_per_second").upTo(maxCount, valueOr(d.QueriesPerSecond, defaultDNSRate)),
	}
	if len(settings.NameServerAddrs) == 0 {
		settings.NameServerAddrs = self.Control.Addrs
	}
	for i, text := range at.key("name_servers").atMost(maxPublished, d.NameServers) {
		settings.NameServers = append(settings.NameServers, at.key("name_servers").item(i).domain(text))
	}
	if len(settings.NameServers) == 0 {
		settings.NameServers = []string{"ns." + zone}
	}
	return DNSSettings{Zone: settings, Self: self}
}

// endpointOf has the first listener's port, and the given addresses or else the specific ones on that port.
func endpointOf(listeners []netip.AddrPort, given []netip.Addr) (e dns.Endpoint) {
	if len(listeners) == 0 {
		return e
	}
	e = dns.Endpoint{Addrs: given, Port: listeners[0].Port()}
	for _, l := range listeners {
		if addr := l.Addr(); len(given) == 0 && l.Port() == e.Port && (addr.IsGlobalUnicast() || addr.IsLoopback()) {
			e.Addrs = append(e.Addrs, addr)
		}
	}
	// A client elsewhere would take a loopback address for its own.
	if slices.ContainsFunc(e.Addrs, netip.Addr.IsGlobalUnicast) && len(given) == 0 {
		e.Addrs = slices.DeleteFunc(e.Addrs, netip.Addr.IsLoopback)
	}
	return e
}

func (p *place) atMost(limit int, texts []string) []string {
	if len(texts) > limit {
		p.fail(fmt.Sprintf("expected a list of at most %d", limit))
	}
	return texts[:min(limit, len(texts))]
}

func (p *place) published(texts []string) (addrs []netip.Addr) {
	for i, text := range p.atMost(maxPublished, texts) {
		addrs = append(addrs, p.item(i).unicast(text))
	}
	return addrs
}

func (p *place) domain(text string) string {
	domain, ok := discover.ParseDomain(text)
	if !ok {
		p.fail(fmt.Sprintf("expected a domain name in ASCII, such as lisp.example.net, found %.64q", text))
		return ""
	}
	return domain
}

func (p *place) dnsTTL(text string) uint32 {
	before := len(*p.problems)
	ttl := p.duration(cmp.Or(text, defaultDNSTTL.String()))
	if len(*p.problems) == before && (ttl < time.Second || ttl > 24*time.Hour || ttl%time.Second != 0) {
		p.fail("expected whole seconds from 1s to 24h")
	}
	return uint32(ttl / time.Second)
}

// mailbox writes an e-mail address as a domain name (RFC 1035 §8).
func (p *place) mailbox(text, zone string) string {
	if text == "" {
		return "hostmaster." + zone
	}
	user, host, _ := strings.Cut(text, "@")
	domain, ok := discover.ParseDomain(host)
	if !ok || !mailboxPattern.MatchString(user) || len(domain) > maxZone+1 {
		p.fail(fmt.Sprintf("expected an e-mail address such as hostmaster@example.net, found %.64q", text))
	}
	return strings.ReplaceAll(user, ".", `\.`) + "." + domain
}
