package config

import (
	"fmt"
	"net/netip"

	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/lisp"
)

const (
	maxProviders   = 256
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
	// Source is our address for its answers.
	Source    string     `json:"source,omitempty"`
	Subscribe *Subscribe `json:"subscribe,omitempty"`
}

// Space is an EID prefix with all its more-specifics.
type Space struct {
	EID      string `json:"eid"`
	Instance uint32 `json:"instance,omitempty"`
}

// CompilePeers checks the peers together. Its error is of type Problems.
func (s *Server) CompilePeers() ([]peering.Peer, error) { return compileAlone(s.compilePeers) }

func (s *Server) compilePeers(at *place) (peers []peering.Peer) {
	if at = at.key("peers"); len(s.Peers) > maxProviders {
		at.fail(fmt.Sprintf("expected at most %d peers", maxProviders))
	}
	names, eids := claims[string]{}, claims[lisp.EID]{}
	for i, doc := range s.Peers {
		peer := doc.compile(at.item(i), eids)
		if peers = append(peers, peer); peer.Name != "" {
			names.claim(peer.Name, at.item(i).key("name"))
		}
	}
	return peers
}

func (p Peer) compile(at *place, owned claims[lisp.EID]) peering.Peer {
	peer := peering.Peer{Name: at.key("name").objectName(p.Name), Prefixes: at.key("prefixes").spaces(p.Prefixes, owned), DDT: len(p.DDTRoots) > 0}
	at.key("description").description(p.Description)
	if len(p.Prefixes) == 0 {
		at.key("prefixes").fail("expected at least one prefix")
	}
	peer.Subscribe = p.Subscribe.compile(at.key("subscribe"), len(p.Resolvers) > 0)
	if p.Source != "" {
		peer.Source = at.key("source").unicast(p.Source)
	}
	switch {
	case peer.DDT == (len(p.Resolvers) > 0):
		at.fail("expected either resolvers or ddt_roots")
	case peer.DDT:
		peer.Servers = at.key("ddt_roots").controlServers(p.DDTRoots)
	default:
		peer.Servers = at.key("resolvers").controlServers(p.Resolvers)
	}
	return peer
}

func (p *place) spaces(spaces []Space, owned claims[lisp.EID]) (eids []lisp.EID) {
	for i, space := range spaces {
		if eid := p.item(i).eidAndInstance(space.EID, space.Instance); eid.IsValid() {
			owned.claim(eid, p.item(i).key("eid"))
			eids = append(eids, eid)
		}
	}
	return eids
}

// controlServers reads addresses, each with or without a port.
func (p *place) controlServers(texts []string) (servers []netip.AddrPort) {
	for i, text := range p.atMost(maxPeerServers, texts) {
		port := uint16(lisp.ControlPort)
		if whole, err := netip.ParseAddrPort(text); err == nil && whole.Port() != 0 {
			text, port = whole.Addr().String(), whole.Port()
		}
		servers = append(servers, netip.AddrPortFrom(p.item(i).unicast(text), port))
	}
	return servers
}
