package config

import (
	"cmp"
	"net/netip"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/ms/dns"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	defaultDNSTTL  = time.Minute
	defaultDNSRate = 100
	// The defaults of this node's SRV records.
	defaultPriority = 1
	defaultWeight   = 100
	// maxZone leaves room for the longest names that the server makes under it.
	maxZone      = 160
	maxPublished = 32
)

var mailboxPattern = regexp.MustCompile(`^[A-Za-z0-9._+-]{1,63}$`)

// DNS is the zone that the server is authoritative for.
type DNS struct {
	Zone string `json:"zone"`
	Node string `json:"node,omitempty"`
	// Addresses are published in place of those that the server listens on.
	// RelayAddresses, if set, are published for the relay in place of Addresses.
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

// Compile checks the section, and takes its defaults from where the server really listens.
func (d DNS) Compile(bound Bound) (DNSSettings, error) {
	return yamlconf.Compile(func(root *yamlconf.Field) DNSSettings { return d.compile(root.Key("dns"), bound) })
}

func (s *Server) validateDNS(root *yamlconf.Field) {
	if len(s.Listen.DNS) == 0 {
		if !reflect.ValueOf(s.DNS).IsZero() {
			root.Key("dns").Fail(`expected listen.dns as well, such as ":53"`)
		}
		return
	}
	control, controlOK := listenAddrs(s.Listen.Control)
	relay, relayOK := listenAddrs(s.Listen.Relay)
	nameServer, nameServerOK := listenAddrs(s.Listen.DNS)
	// Listen.validate reports a bad listener.
	if controlOK && relayOK && nameServerOK {
		s.DNS.compile(root.Key("dns"), Bound{Control: control, Relay: relay, DNS: nameServer})
	}
}

func listenAddrs(texts []string) (addrs []netip.AddrPort, ok bool) {
	listeners, err := ParseListeners(texts)
	for _, l := range listeners {
		addrs = append(addrs, netip.AddrPortFrom(l.Addr, l.Port))
	}
	return addrs, err == nil
}

func (d DNS) compile(at *yamlconf.Field, bound Bound) DNSSettings {
	zone := readDomain(at.Key("zone"), d.Zone)
	if len(zone) > maxZone+len(".") {
		at.Key("zone").Failf("expected at most %d characters", maxZone)
	}
	addrs := at.Key("addresses").UnicastList(maxPublished, d.Addresses)
	self := d.compileNode(at, bound, addrs)
	rate := yamlconf.ValueOr(d.QueriesPerSecond, defaultDNSRate)
	settings := dns.Settings{
		Zone:             zone,
		TTL:              readDNSTTL(at.Key("ttl"), d.TTL),
		Contact:          readMailbox(at.Key("contact"), d.Contact, zone),
		NameServerAddrs:  publishedEndpoint(bound.DNS, addrs).Addrs,
		TXTNetworks:      at.Key("txt_networks").Prefixes(d.TXTNetworks),
		QueriesPerSecond: at.Key("queries_per_second").Count(rate),
	}
	if len(settings.NameServerAddrs) == 0 {
		settings.NameServerAddrs = self.Control.Addrs
	}
	nameServers := at.Key("name_servers")
	for i, text := range nameServers.AtMost(maxPublished, d.NameServers) {
		settings.NameServers = append(settings.NameServers, readDomain(nameServers.Item(i), text))
	}
	if len(settings.NameServers) == 0 {
		settings.NameServers = []string{"ns." + zone}
	}
	return DNSSettings{Zone: settings, Self: self}
}

// compileNode returns what the zone says of this server. addrs are those of the key addresses.
func (d DNS) compileNode(at *yamlconf.Field, bound Bound, addrs []netip.Addr) dns.Node {
	relayAddrs := at.Key("relay_addresses").UnicastList(maxPublished, d.RelayAddresses)
	if len(relayAddrs) == 0 {
		relayAddrs = addrs
	}
	node := dns.Node{
		Name:     strings.ToLower(cmp.Or(d.Node, "node1")),
		Control:  publishedEndpoint(bound.Control, addrs),
		Relay:    publishedEndpoint(bound.Relay, relayAddrs),
		Priority: at.Key("priority").Uint16(yamlconf.ValueOr(d.Priority, defaultPriority)),
		Weight:   at.Key("weight").Uint16(yamlconf.ValueOr(d.Weight, defaultWeight)),
	}
	_, validName := discover.ParseDomain(node.Name + ".example")
	if !validName || strings.Contains(node.Name, ".") {
		at.Key("node").Fail("expected one DNS label: 1 to 63 letters, digits or inner hyphens")
	}
	controlUnknown := len(bound.Control) > 0 && len(node.Control.Addrs) == 0
	relayUnknown := len(bound.Relay) > 0 && len(node.Relay.Addrs) == 0
	if controlUnknown || relayUnknown {
		at.Key("addresses").Fail("expected the addresses to publish, " +
			"since listen.control or listen.relay names no specific one")
	}
	return node
}

// publishedEndpoint has the port of the first listener. Its addresses are the
// configured ones, or else those of the listeners on that port that are no wildcard.
func publishedEndpoint(listeners []netip.AddrPort, configured []netip.Addr) dns.Endpoint {
	if len(listeners) == 0 {
		return dns.Endpoint{}
	}
	port := listeners[0].Port()
	if len(configured) > 0 {
		return dns.Endpoint{Addrs: configured, Port: port}
	}
	var addrs []netip.Addr
	for _, l := range listeners {
		if l.Port() == port && (l.Addr().IsGlobalUnicast() || l.Addr().IsLoopback()) {
			addrs = append(addrs, l.Addr())
		}
	}
	// A client on another host would take a loopback address for its own.
	if slices.ContainsFunc(addrs, netip.Addr.IsGlobalUnicast) {
		addrs = slices.DeleteFunc(addrs, netip.Addr.IsLoopback)
	}
	return dns.Endpoint{Addrs: addrs, Port: port}
}

// readDomain returns a name that ends with a dot.
func readDomain(at *yamlconf.Field, text string) string {
	domain, ok := discover.ParseDomain(text)
	if !ok {
		at.Failf("expected a domain name in ASCII, such as lisp.example.net, found %.64q", text)
		return ""
	}
	return domain
}

// readDNSTTL returns seconds.
func readDNSTTL(at *yamlconf.Field, text string) uint32 {
	ttl := at.Duration(cmp.Or(text, defaultDNSTTL.String()))
	if !at.Failed() && (ttl < time.Second || ttl > 24*time.Hour || ttl%time.Second != 0) {
		at.Fail("expected whole seconds from 1s to 24h")
	}
	return uint32(ttl / time.Second)
}

// readMailbox returns an e-mail address in the form of a domain name (RFC 1035 §8).
func readMailbox(at *yamlconf.Field, text, zone string) string {
	if text == "" {
		return "hostmaster." + zone
	}
	user, host, _ := strings.Cut(text, "@")
	domain, ok := discover.ParseDomain(host)
	if !ok || !mailboxPattern.MatchString(user) || len(domain) > maxZone+len(".") {
		at.Failf("expected an e-mail address such as hostmaster@example.net, found %.64q", text)
	}
	return strings.ReplaceAll(user, ".", `\.`) + "." + domain
}
