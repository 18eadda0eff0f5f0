// Package config reads and checks the files of the server and the router. Sites,
// subscribers and static mappings are documents, the same in YAML and JSON,
// that compile into the types that the packet path uses.
package config

import (
	"bytes"
	"fmt"
	"net/netip"
	"path/filepath"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/lisp"
)

// Server is the file of "lispms serve".
type Server struct {
	Listen      Listen       `json:"listen"`
	Admin       Admin        `json:"admin,omitzero"`
	DNS         DNS          `json:"dns,omitzero"`
	Cluster     Cluster      `json:"cluster,omitzero"`
	DataDir     string       `json:"data_dir"`
	Limits      Limits       `json:"limits"`
	Sites       []Site       `json:"sites,omitempty"`
	Subscribers []Subscriber `json:"subscribers,omitempty"`
	Mappings    []Mapping    `json:"mappings,omitempty"`
	Peers       []Peer       `json:"peers,omitempty"`
	DDT         DDT          `json:"ddt,omitzero"`
}

// Limits hold for everyone. Zero is no limit.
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
		DataDir: "./lispms-data",
		Limits: Limits{
			RequestsPerSecond: 10000, RegistersPerSecond: 2000, MaxMappings: 20_000_000,
			MaxSubscriptions: 100_000, NotifiesPerSecond: 1000, TemporarySubscriptionMinutes: 15,
		},
	}
}

// Load reads a file over the defaults, with its secret files, and checks all
// of it: no Compile of its parts can fail. Its error is of type Problems.
func Load(path string) (*Server, error) {
	s := Default()
	err := loadFile(path, s, func(at *place) {
		s.readSecrets(at, filepath.Dir(path))
		s.Admin.resolvePaths(filepath.Dir(path))
		s.Cluster.readFiles(at.key("cluster"), filepath.Dir(path))
		s.validate(at)
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Validate makes the checks of Load on a configuration that was built in memory.
func (s *Server) Validate() error {
	var problems Problems
	s.validate(top(&problems))
	return problems.orNil()
}

func (s *Server) validate(at *place) {
	s.Listen.validate(at.key("listen"))
	s.validateAdmin(at)
	s.validateDNS(at)
	s.compilePeers(at)
	s.compileDDT(at)
	s.Cluster.validate(at.key("cluster"))
	if s.DataDir == "" {
		at.key("data_dir").fail("expected the path of a folder")
	}
	at.key("limits").key("requests_per_second").upTo(maxCount, s.Limits.RequestsPerSecond)
	at.key("limits").key("registers_per_second").upTo(maxCount, s.Limits.RegistersPerSecond)
	at.key("limits").key("max_mappings").upTo(maxCount, s.Limits.MaxMappings)
	at.key("limits").key("max_subscriptions").upTo(maxCount, s.Limits.MaxSubscriptions)
	at.key("limits").key("notifies_per_second").upTo(maxCount, s.Limits.NotifiesPerSecond)
	at.key("limits").key("temporary_subscription_minutes").upTo(maxTemporaryMinutes, s.Limits.TemporarySubscriptionMinutes)

	names, eids := claims[string]{}, claims[lisp.EID]{}
	for i, site := range s.Sites {
		item := at.key("sites").item(i)
		if name := site.compile(item, eids).Name; name != "" {
			names.claim(name, item.key("name"))
		}
	}
	names, rlocs := claims[string]{}, claims[netip.Prefix]{}
	for i, subscriber := range s.Subscribers {
		item := at.key("subscribers").item(i)
		if name := subscriber.compile(item, rlocs).Name; name != "" {
			names.claim(name, item.key("name"))
		}
	}
	static := claims[lisp.EID]{}
	for i, mapping := range s.Mappings {
		item := at.key("mappings").item(i)
		if eid := mapping.compile(item).EID; eid.IsValid() {
			static.claim(eid, item.key("eid"))
		}
	}
}

func (s *Server) readSecrets(at *place, dir string) {
	for i, peer := range s.Peers {
		peer.Subscribe.readSecret(at.key("peers").item(i).key("subscribe"), dir)
	}
	for i, site := range s.Sites {
		for j := range site.Keys {
			site.Keys[j].readSecret(at.key("sites").item(i).key("keys").item(j), dir)
		}
	}
	for i, subscriber := range s.Subscribers {
		keys := subscriber.PubSubKeys()
		for j := range keys {
			keys[j].readSecret(at.key("subscribers").item(i).key("pubsub").key("keys").item(j), dir)
		}
	}
}

func (k *Key) readSecret(at *place, dir string) {
	k.Secret, k.SecretFile = at.secretOrFile("secret", k.Secret, k.SecretFile, dir), ""
}

// secretOrFile reads the keys NAME and NAME_file of the object at p.
func (p *place) secretOrFile(name string, secret Secret, path, dir string) Secret {
	at := p.key(name + "_file")
	if path == "" {
		return secret
	}
	if secret != "" {
		at.fail(fmt.Sprintf("expected %s or %s_file, not both", name, name))
		return secret
	}
	text, err := ReadSecret(besideFile(dir, path))
	if err != nil {
		at.fail(err.Error())
		return "unread" // so that the fault is not reported again as a missing secret
	}
	return Secret(text)
}

// ReadSecret returns the key in a file of one line.
func ReadSecret(path string) ([]byte, error) {
	// The path is not quoted: it may be a secret under the wrong key.
	text, err := files.Read(path, 4*maxSecret)
	text = bytes.TrimRight(text, "\n")
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read the file: %w", err)
	case len(text) == 0 || len(text) > maxSecret || bytes.ContainsRune(text, '\n'):
		return nil, fmt.Errorf("expected a file with one line of 1 to %d bytes", maxSecret)
	}
	return text, nil
}
