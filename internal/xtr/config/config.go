// Package config reads and checks the file of "lispms xtr". Errors are of type yamlconf.Problems.
//
//	File --Compile--> Settings
//	                    Router   xtr.Config, for the protocol
//	                    Devices  device.Spec, for the host's TUN and TAP devices and routes
//	                    servers  Map-Servers, Map-Resolvers and relays, if some have DNS names
package config

import (
	"math"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// DefaultAdmin is where a router's admin listener is unless its file says otherwise.
const DefaultAdmin = "127.0.0.1:8343"

// File is the file of "lispms xtr".
type File struct {
	RLOC               []string           `json:"rloc"`
	MapServers         []MapServer        `json:"map_servers,omitempty"`
	MapResolvers       []string           `json:"map_resolvers,omitempty"`
	Subscribe          *object.Subscribe  `json:"subscribe,omitempty"`
	NameServers        []string           `json:"name_servers,omitempty"`
	Database           []DatabaseEntry    `json:"database,omitempty"`
	Routes             []string           `json:"routes,omitempty"`
	AssistedForwarding AssistedForwarding `json:"assisted_forwarding"`
	NATTraversal       string             `json:"nat_traversal,omitempty"`
	NATKeepAlive       string             `json:"nat_keepalive,omitempty"`
	Gleaning           bool               `json:"gleaning,omitempty"`
	GPE                *bool              `json:"gpe,omitempty"`
	GPERLOCs           []string           `json:"gpe_rlocs,omitempty"`
	ProxyETRs          []string           `json:"proxy_etrs,omitempty"`
	ProxyITR           bool               `json:"proxy_itr,omitempty"`
	NativeForwarding   *bool              `json:"native_forwarding,omitempty"`
	ProbeInterval      string             `json:"probe_interval"`
	MaxCacheEntries    int                `json:"max_cache_entries"`
	Admin              string             `json:"admin"`
	Devices            []Device           `json:"devices,omitempty"`
}

// MapServer is the document form of an xtr.MapServer.
type MapServer struct {
	Address string        `json:"address"`
	KeyID   int           `json:"key_id"`
	Secret  object.Secret `json:"secret,omitempty"`
	// SecretFile is replaced with Secret by Load.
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

// Settings is a checked File.
type Settings struct {
	// Router is for the protocol. It lacks the servers that are given by name: Resolved adds them.
	// It also lacks the addresses of interfaces: OnUplinks adds those.
	Router xtr.Config
	// RLOCs are as the file lists them.
	RLOCs []device.RLOC
	// Devices are for the host, in the order of Router.Devices.
	Devices   []device.Spec
	ReplyPort uint16
	// Admin is empty if there is no listener.
	Admin string
	// NameServers is empty for those of the system.
	NameServers []netip.AddrPort
	// Warnings are the values of the file that are allowed but probably not meant.
	Warnings yamlconf.Problems
	// servers is nil if no server is given by name.
	servers *serverLists
	// interfaceLocators has the locators that name an interface.
	interfaceLocators []namedLocators
}

// Default returns the values of the keys that a file leaves out.
func Default() *File {
	return &File{
		AssistedForwarding: AssistedForwarding{ReplyPort: lisp.ReplyPort},
		ProbeInterval:      "1s",
		MaxCacheEntries:    100_000,
		Admin:              DefaultAdmin,
	}
}

// Load reads a file over the defaults, with its secret files, and compiles it.
func Load(path string) (*Settings, error) {
	var settings *Settings
	f := Default()
	err := yamlconf.Load(path, f, func(root *yamlconf.Field) {
		f.loadSecrets(root, filepath.Dir(path))
		settings = f.compile(root)
		settings.Warnings = root.Warnings()
	})
	if err != nil {
		return nil, err
	}
	return settings, nil
}

func (f *File) loadSecrets(root *yamlconf.Field, dir string) {
	for i := range f.MapServers {
		server := &f.MapServers[i]
		object.LoadSecret(root.Key("map_servers").Item(i), "secret", &server.Secret, &server.SecretFile, dir)
	}
	f.Subscribe.LoadSecret(root.Key("subscribe"), dir)
}

// Compile checks a configuration that was built in memory.
func (f *File) Compile() (*Settings, error) { return yamlconf.Compile(f.compile) }

func (f *File) compile(root *yamlconf.Field) *Settings {
	s := &Settings{
		ReplyPort: readReplyPort(root.Key("assisted_forwarding").Key("reply_port"), f.AssistedForwarding.ReplyPort),
		Admin:     readAdmin(root.Key("admin"), f.Admin),
		Router:    xtr.Config{ProxyITR: f.ProxyITR, Gleaning: f.Gleaning},
	}
	if f.Subscribe != nil {
		id, secret := f.Subscribe.CompileAt(root.Key("subscribe"), len(f.MapResolvers) > 0)
		s.Router.Subscribe = &subscribe.Key{ID: id, Secret: secret}
	}
	s.Router.NoNativeForwarding = !yamlconf.ValueOr(f.NativeForwarding, true)
	s.Router.RFC9305 = root.Key("gpe_rlocs").Prefixes(f.GPERLOCs)
	s.Router.ProbeInterval = readProbeInterval(root.Key("probe_interval"), f.ProbeInterval)
	s.Router.MaxCache = root.Key("max_cache_entries").Between(1, math.MaxInt32, f.MaxCacheEntries)
	f.compileNAT(root, &s.Router)

	underlay := newUnderlay(root.Key("rloc"), f.RLOC)
	s.RLOCs = underlay.rlocs
	s.Router.RLOCs = underlay.addrs()
	servers := f.compileServers(root, underlay)
	s.Router = servers.resolve(s.Router, func(discover.Name) []netip.AddrPort { return nil })
	s.NameServers = underlay.readNameServers(root.Key("name_servers"), f.NameServers)
	s.Router.ProxyETRs = underlay.readRouters(root.Key("proxy_etrs"), f.ProxyETRs)

	deviceOf := f.compileDevices(root, s, underlay)
	checkNoneIsADevice(root.Key("rloc"), f.RLOC, s.Devices)
	f.compileDatabase(root, s, deviceOf)
	checkSourceRules(root.Key("devices"), s)
	if len(servers.names()) > 0 {
		servers.tunnelRoutes = underlay.tunnelRoutes
		s.servers = servers
	}
	return s
}

func readReplyPort(at *yamlconf.Field, port int) uint16 {
	if port == lisp.DataPort || port == lisp.ControlPort {
		at.Fail("expected a port other than 4341 and 4342")
	}
	return uint16(at.Between(1, math.MaxUint16, port))
}

func readProbeInterval(at *yamlconf.Field, text string) time.Duration {
	if yamlconf.IsOff(text) {
		return 0
	}
	interval := at.Duration(text)
	if interval != 0 && interval < time.Second {
		at.Fail("expected at least 1s, or 0s for no probes")
	}
	return interval
}

func readAdmin(at *yamlconf.Field, text string) string {
	if yamlconf.IsOff(text) {
		return ""
	}
	at.HTTPListener(text)
	return text
}
