package config

import (
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

const (
	maxPeers       = 256
	maxPeerServers = 16
)

// Peer is another provider's mapping system.
type Peer struct {
	Name        string  `json:"name"`
	Description string  `json:"description,omitempty"`
	Prefixes    []Space `json:"prefixes"`
	// One of Resolvers and DDTRoots is set.
	Resolvers []string `json:"resolvers,omitempty"`
	DDTRoots  []string `json:"ddt_roots,omitempty"`
	// Source is the address of ours that the peer sends its answers to.
	Source    string            `json:"source,omitempty"`
	Subscribe *object.Subscribe `json:"subscribe,omitempty"`
}

// Space is an EID prefix with all its more-specifics.
type Space struct {
	EID      string `json:"eid"`
	Instance uint32 `json:"instance,omitempty"`
}

// eid is not valid if the space has a problem.
func (s Space) eid() lisp.EID {
	eid, _ := yamlconf.Compile(func(at *yamlconf.Field) lisp.EID { return object.ReadEID(at, s.EID, s.Instance) })
	return eid
}

// CompilePeers checks the peers together.
func (s *Server) CompilePeers() ([]peering.Peer, error) { return yamlconf.Compile(s.compilePeers) }

func (s *Server) compilePeers(root *yamlconf.Field) []peering.Peer {
	at := root.Key("peers")
	if len(s.Peers) > maxPeers {
		at.Failf("expected at most %d peers", maxPeers)
	}
	var peers []peering.Peer
	names := yamlconf.Unique[string]{}
	prefixes := yamlconf.Unique[lisp.EID]{}
	for i, doc := range s.Peers {
		peer := doc.compile(at.Item(i), prefixes)
		if peer.Name != "" {
			names.Add(peer.Name, at.Item(i).Key("name"))
		}
		peers = append(peers, peer)
	}
	return peers
}

func (p Peer) compile(at *yamlconf.Field, allPrefixes yamlconf.Unique[lisp.EID]) peering.Peer {
	peer := peering.Peer{
		Name:     object.ReadName(at.Key("name"), p.Name),
		Prefixes: compileSpaces(at.Key("prefixes"), p.Prefixes, allPrefixes),
		DDT:      len(p.DDTRoots) > 0,
	}
	object.CheckDescription(at.Key("description"), p.Description)
	if len(p.Prefixes) == 0 {
		at.Key("prefixes").Fail("expected at least one prefix")
	}
	hasResolvers := len(p.Resolvers) > 0
	if p.Subscribe != nil {
		id, secret := p.Subscribe.CompileAt(at.Key("subscribe"), hasResolvers)
		peer.Subscribe = &subscribe.Key{ID: id, Secret: secret}
	}
	if p.Source != "" {
		peer.Source = at.Key("source").Unicast(p.Source)
	}
	switch {
	case peer.DDT == hasResolvers:
		at.Fail("expected either resolvers or ddt_roots")
	case peer.DDT:
		peer.Servers = at.Key("ddt_roots").Endpoints(maxPeerServers, p.DDTRoots, lisp.ControlPort)
	default:
		peer.Servers = at.Key("resolvers").Endpoints(maxPeerServers, p.Resolvers, lisp.ControlPort)
	}
	return peer
}

func compileSpaces(at *yamlconf.Field, spaces []Space, seen yamlconf.Unique[lisp.EID]) []lisp.EID {
	var eids []lisp.EID
	for i, space := range spaces {
		eid := object.ReadEID(at.Item(i), space.EID, space.Instance)
		if eid.IsValid() {
			seen.Add(eid, at.Item(i).Key("eid"))
			eids = append(eids, eid)
		}
	}
	return eids
}
