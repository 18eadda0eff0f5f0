package config

import (
	"math"
	"net/netip"
	"path/filepath"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

// DefaultXTRAdmin is where a router's admin listener is unless its file says otherwise.
const DefaultXTRAdmin = "127.0.0.1:8343"

// XTR is the file of "lispms xtr".
type XTR struct {
	RLOC               []string           `json:"rloc"`
	MapServers         []MapServer        `json:"map_servers,omitempty"`
	MapResolvers       []string           `json:"map_resolvers,omitempty"`
	Subscribe          *Subscribe         `json:"subscribe,omitempty"`
	NameServers        []string           `json:"name_servers,omitempty"`
	Database           []DatabaseEntry    `json:"database,omitempty"`
	Routes             []string           `json:"routes,omitempty"`
	AssistedForwarding AssistedForwarding `json:"assisted_forwarding"`
	Gleaning           bool               `json:"gleaning,omitempty"`
	GPE                *bool              `json:"gpe,omitempty"`
	GPERLOCs           []string           `json:"gpe_rlocs,omitempty"`
	ProxyETRs          []string           `json:"proxy_etrs,omitempty"`
	ProxyITR           bool               `json:"proxy_itr,omitempty"`
	ProbeInterval      string             `json:"probe_interval"`
	MaxCacheEntries    int                `json:"max_cache_entries"`
	Admin              string             `json:"admin"`
	Devices            []Device           `json:"devices,omitempty"`
}

// MapServer is the document form of an xtr.MapServer.
type MapServer struct {
	Address string `json:"address"`
	KeyID   int    `json:"key_id"`
	Secret  Secret `json:"secret,omitempty"`
	// SecretFile is replaced with Secret by LoadXTR.
	SecretFile string `json:"secret_file,omitempty"`
	Algorithm  string `json:"algorithm,omitempty"`
	ProxyReply bool   `json:"proxy_reply,omitempty"`
	Merge      bool   `json:"merge,omitempty"`
}

// AssistedForwarding says whether cache misses go to a relay, and to which.
type AssistedForwarding struct {
	Enabled   bool     `json:"enabled"`
	MSRLOC    []string `json:"ms_rloc,omitempty"`
	ReplyPort int      `json:"reply_port"`
}

// XTRSettings is a checked XTR: the protocol's part, and the machine's.
type XTRSettings struct {
	// Router lacks the servers that are given by name. Resolved adds them.
	Router xtr.Config
	// Devices are in the order of Router.Devices.
	Devices   []device.Spec
	ReplyPort uint16
	// Admin is empty if there is no listener.
	Admin string
	// NameServers is empty for those of the system.
	NameServers []netip.AddrPort
	// directory is nil if no server is given by name.
	directory *directory
}

// DefaultXTR returns the values of the keys that a file leaves out.
func DefaultXTR() *XTR {
	return &XTR{
		AssistedForwarding: AssistedForwarding{ReplyPort: lisp.ReplyPort},
		ProbeInterval:      "10s", MaxCacheEntries: 100_000, Admin: DefaultXTRAdmin,
	}
}

// LoadXTR reads a file over the defaults, with its secret files, and compiles
// it. Its error is of type Problems.
func LoadXTR(path string) (settings *XTRSettings, err error) {
	x := DefaultXTR()
	err = loadFile(path, x, func(at *place) {
		for i := range x.MapServers {
			server := &x.MapServers[i]
			key := Key{Secret: server.Secret, SecretFile: server.SecretFile}
			key.readSecret(at.key("map_servers").item(i), filepath.Dir(path))
			server.Secret, server.SecretFile = key.Secret, ""
		}
		x.Subscribe.readSecret(at.key("subscribe"), filepath.Dir(path))
		settings = x.compile(at)
	})
	if err != nil {
		return nil, err
	}
	return settings, nil
}

// Compile checks a configuration that was built in memory. Its error is of type Problems.
func (x *XTR) Compile() (*XTRSettings, error) { return compileAlone(x.compile) }

func (x *XTR) compile(at *place) *XTRSettings {
	s := &XTRSettings{
		ReplyPort: at.key("assisted_forwarding").key("reply_port").replyPort(x.AssistedForwarding.ReplyPort),
		Admin:     at.key("admin").optionalAdmin(x.Admin),
		Router: xtr.Config{
			ProxyITR:      x.ProxyITR,
			Subscribe:     x.Subscribe.compile(at.key("subscribe"), len(x.MapResolvers) > 0),
			Gleaning:      x.Gleaning,
			RFC9305:       at.key("gpe_rlocs").rlocPrefixes(x.GPERLOCs),
			ProbeInterval: at.key("probe_interval").probeInterval(x.ProbeInterval),
			MaxCache:      at.key("max_cache_entries").between(1, maxCount, x.MaxCacheEntries),
		},
	}
	peers := at.key("rloc").ownAddresses(x.RLOC)
	s.Router.RLOCs = peers.rlocs
	d := &directory{}
	d.mapServers, d.keys = x.mapServers(at.key("map_servers"), peers)
	d.resolvers = peers.contacts(at.key("map_resolvers"), x.MapResolvers, discover.Control)
	d.relays = x.relays(at.key("assisted_forwarding"), peers, d.resolvers)
	s.Router = d.fill(s.Router, func(discover.Name) []netip.AddrPort { return nil })
	s.NameServers = peers.nameServers(at.key("name_servers"), x.NameServers)
	s.Router.ProxyETRs = peers.addresses(at.key("proxy_etrs"), x.ProxyETRs)
	x.compileDatabase(at, s, x.compileDevices(at, s, peers))
	if len(d.names()) > 0 {
		s.directory, d.routes = d, peers.routes
	}
	return s
}

func (x *XTR) mapServers(at *place, peers *peers) (contacts []contact, servers []xtr.MapServer) {
	algorithms := []lisp.Algorithm{lisp.HMACSHA256, lisp.HMACSHA1, lisp.HMACSHA256HKDF}
	listed := newContactList(discover.Control)
	for i, m := range x.MapServers {
		item := at.item(i)
		contacts = append(contacts, peers.contact(item.key("address"), m.Address, listed))
		server := xtr.MapServer{
			KeyID:      uint8(item.key("key_id").upTo(math.MaxUint8, m.KeyID)),
			Secret:     Key{Secret: m.Secret, SecretFile: m.SecretFile}.compile(item).Secret,
			Algorithm:  algorithms[0],
			ProxyReply: m.ProxyReply,
			Merge:      m.Merge,
		}
		if m.Algorithm != "" {
			server.Algorithm = algorithms[item.key("algorithm").choice(m.Algorithm, "sha256", "sha1", "sha256-hkdf")]
		}
		servers = append(servers, server)
	}
	return contacts, servers
}

func (x *XTR) relays(at *place, peers *peers, resolvers []contact) []contact {
	relays := peers.contacts(at.key("ms_rloc"), x.AssistedForwarding.MSRLOC, discover.Data)
	switch {
	case !x.AssistedForwarding.Enabled:
		return nil
	case len(relays) > 0:
		return relays
	case len(resolvers) == 0:
		at.key("ms_rloc").fail("expected the address of a relay, since there are no map_resolvers to take it from")
	}
	for _, resolver := range resolvers {
		relays = append(relays, relayAt(resolver))
	}
	return relays
}

func (p *place) replyPort(port int) uint16 {
	if port == lisp.DataPort || port == lisp.ControlPort {
		p.fail("expected a port other than 4341 and 4342")
	}
	return uint16(p.between(1, math.MaxUint16, port))
}

func (p *place) probeInterval(text string) time.Duration {
	if isOff(text) {
		return 0
	}
	interval := p.duration(text)
	if interval != 0 && interval < time.Second {
		p.fail("expected at least 1s, or 0s for no probes")
	}
	return interval
}

func (p *place) optionalAdmin(text string) string {
	if isOff(text) {
		return ""
	}
	p.adminListener(text)
	return text
}

func isOff(text string) bool {
	truth, known := truthWords[strings.ToLower(text)]
	return known && !truth
}
