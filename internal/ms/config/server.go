// Package config reads and checks the file of "lispms serve". Each section has a
// file here; sites, subscribers and static mappings are in package object.
// Errors are of type yamlconf.Problems.
package config

import (
	"path/filepath"

	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxTemporaryMinutes = 7 * 24 * 60

// Server is the file of "lispms serve".
type Server struct {
	Listen      Listen              `json:"listen"`
	Admin       Admin               `json:"admin,omitzero"`
	DNS         DNS                 `json:"dns,omitzero"`
	Cluster     Cluster             `json:"cluster,omitzero"`
	XDP         XDP                 `json:"xdp,omitzero"`
	DataDir     string              `json:"data_dir"`
	Limits      Limits              `json:"limits"`
	Probing     Probing             `json:"probing"`
	NAT         NAT                 `json:"nat,omitzero"`
	Customers   []object.Customer   `json:"customers,omitempty"`
	Sites       []object.Site       `json:"sites,omitempty"`
	Subscribers []object.Subscriber `json:"subscribers,omitempty"`
	Mappings    []object.Mapping    `json:"mappings,omitempty"`
	Peers       []Peer              `json:"peers,omitempty"`
	DDT         DDT                 `json:"ddt,omitzero"`
	Webhooks    []Webhook           `json:"webhooks,omitempty"`
	Metrics     Metrics             `json:"metrics"`
}

// Limits apply to the server as a whole, whatever the site or subscriber. Zero is no limit.
type Limits struct {
	RequestsPerSecond  int `json:"requests_per_second"`
	RegistersPerSecond int `json:"registers_per_second"`
	MaxMappings        int `json:"max_mappings"`

	MaxSubscriptions             int `json:"max_subscriptions"`
	NotifiesPerSecond            int `json:"notifies_per_second"`
	TemporarySubscriptionMinutes int `json:"temporary_subscription_minutes"`
}

// Default returns the configuration of an empty file.
func Default() *Server {
	return &Server{
		Listen:  Listen{Control: []string{":4342"}, Relay: []string{":4341"}, Admin: "127.0.0.1:8342"},
		DataDir: datadir.Default,
		Probing: Probing{Enabled: true, ProbesPerSecond: 5000},
		Metrics: Metrics{MaxSites: 10_000},
		Limits: Limits{
			RequestsPerSecond:            10000,
			RegistersPerSecond:           2000,
			MaxMappings:                  20_000_000,
			MaxSubscriptions:             100_000,
			NotifiesPerSecond:            1000,
			TemporarySubscriptionMinutes: 15,
		},
	}
}

// Load reads a file over the defaults, with its secret files, and checks all
// of it. After that, no Compile of its parts can fail.
func Load(path string) (*Server, error) {
	s, _, err := LoadWithWarnings(path)
	return s, err
}

// LoadWithWarnings is Load, and also returns the warnings that need no search. Review has all.
func LoadWithWarnings(path string) (s *Server, warnings yamlconf.Problems, err error) {
	s = Default()
	err = yamlconf.Load(path, s, func(root *yamlconf.Field) {
		s.loadFiles(root, filepath.Dir(path))
		s.validate(root)
		warnings = root.Warnings()
	})
	if err != nil {
		return nil, nil, err
	}
	return s, warnings, nil
}

// ParseObjects returns the objects in the text of a file, whose secret files are
// found from dir. The other sections must be well formed, but their values are not checked.
func ParseObjects(text []byte, dir string) (object.Set, error) {
	s := Default()
	err := yamlconf.Parse(text, s, func(root *yamlconf.Field) {
		s.Objects().LoadSecrets(root, dir)
		s.Objects().ValidateAt(root)
	})
	return s.Objects(), err
}

// Objects returns the customers, sites, subscribers and static mappings, without copying them.
func (s *Server) Objects() object.Set {
	return object.Set{Customers: s.Customers, Sites: s.Sites, Subscribers: s.Subscribers, Mappings: s.Mappings}
}

// loadFiles reads the secret files, and makes the paths of TLS files start at dir.
func (s *Server) loadFiles(root *yamlconf.Field, dir string) {
	for i, peer := range s.Peers {
		peer.Subscribe.LoadSecret(root.Key("peers").Item(i).Key("subscribe"), dir)
	}
	s.Objects().LoadSecrets(root, dir)
	s.Objects().RefusePlaceholders(root)
	s.NAT.loadFiles(root.Key("nat"), dir)
	s.loadWebhookSecrets(root.Key("webhooks"), dir)
	s.Admin.resolvePaths(dir)
	s.Cluster.loadFiles(root.Key("cluster"), dir)
}

// Validate makes the checks of Load on a configuration that was built in memory.
func (s *Server) Validate() error { return yamlconf.Check(s.validate) }

func (s *Server) validate(root *yamlconf.Field) {
	s.Listen.validate(root.Key("listen"))
	s.validateAdmin(root)
	s.validateDNS(root)
	s.compilePeers(root)
	s.compileDDT(root)
	s.compileNAT(root)
	s.XDP.validate(root.Key("xdp"))
	s.Cluster.validate(root.Key("cluster"))
	if s.DataDir == "" {
		root.Key("data_dir").Fail("expected the path of a folder")
	}
	s.Limits.validate(root.Key("limits"))
	s.Probing.validate(root.Key("probing"))
	s.compileWebhooks(root)
	s.Metrics.validate(root.Key("metrics"))
	s.Objects().ValidateAt(root)
	s.Objects().RequireOwnCustomers(root)
}

func (l Limits) validate(at *yamlconf.Field) {
	at.Key("requests_per_second").Count(l.RequestsPerSecond)
	at.Key("registers_per_second").Count(l.RegistersPerSecond)
	at.Key("max_mappings").Count(l.MaxMappings)
	at.Key("max_subscriptions").Count(l.MaxSubscriptions)
	at.Key("notifies_per_second").Count(l.NotifiesPerSecond)
	at.Key("temporary_subscription_minutes").UpTo(maxTemporaryMinutes, l.TemporarySubscriptionMinutes)
}
