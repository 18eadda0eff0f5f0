package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// delegatePrefix begins the names of the peers that WithDelegates adds.
const delegatePrefix = "ddt-delegate-"

// DDT is the server's part of a Delegated Database Tree (RFC 8111).
type DDT struct {
	Authoritative []Space      `json:"authoritative,omitempty"`
	Delegations   []Delegation `json:"delegations,omitempty"`
	// MapServers are all that serve our sites, this one included.
	MapServers []string `json:"map_servers,omitempty"`
}

// Delegation hands a prefix to either Nodes or MapServers.
type Delegation struct {
	EID        string   `json:"eid"`
	Instance   uint32   `json:"instance,omitempty"`
	Nodes      []string `json:"nodes,omitempty"`
	MapServers []string `json:"map_servers,omitempty"`
}

// CompileDDT checks the ddt section.
func (s *Server) CompileDDT() (server.DDT, error) { return yamlconf.Compile(s.compileDDT) }

func (s *Server) compileDDT(root *yamlconf.Field) server.DDT {
	at := root.Key("ddt")
	ddt := server.DDT{
		Authoritative: compileSpaces(at.Key("authoritative"), s.DDT.Authoritative, yamlconf.Unique[lisp.EID]{}),
		MapServers:    at.Key("map_servers").UnicastList(maxPeerServers, s.DDT.MapServers),
	}
	delegated := yamlconf.Unique[lisp.EID]{}
	for i, doc := range s.DDT.Delegations {
		ddt.Delegations = append(ddt.Delegations, doc.compile(at.Key("delegations").Item(i), delegated))
	}
	for i, peer := range s.Peers {
		if strings.HasPrefix(strings.ToLower(peer.Name), delegatePrefix) {
			root.Key("peers").Item(i).Key("name").Fail("expected a name that does not begin with " + delegatePrefix)
		}
	}
	if len(s.Peers) <= maxPeers && len(s.WithDelegates().Peers) > maxPeers {
		at.Key("delegations").Failf("expected at most %d different sets of nodes and peers together", maxPeers)
	}
	return ddt
}

func (d Delegation) compile(at *yamlconf.Field, delegated yamlconf.Unique[lisp.EID]) server.Delegation {
	eid := object.ReadEID(at, d.EID, d.Instance)
	nodes := at.Key("nodes").UnicastList(maxPeerServers, d.Nodes)
	mapServers := at.Key("map_servers").UnicastList(maxPeerServers, d.MapServers)
	if (len(nodes) > 0) == (len(mapServers) > 0) {
		at.Fail("expected either nodes or map_servers")
	}
	if eid.IsValid() {
		delegated.Add(eid, at.Key("eid"))
	}
	return server.Delegation{EID: eid, Nodes: slices.Concat(nodes, mapServers), MapServers: len(mapServers) > 0}
}

// WithDelegates returns a copy with one more peer for each set of nodes that a
// prefix is delegated to, so that plain requests and packets for that prefix are
// resolved there. A prefix that a configured peer serves stays with that peer.
func (s *Server) WithDelegates() *Server {
	served := map[lisp.EID]bool{}
	for _, peer := range s.Peers {
		for _, space := range peer.Prefixes {
			served[space.eid()] = true
		}
	}
	all := *s
	all.Peers = slices.Clone(s.Peers)
	peerIndex := map[string]int{} // by set of nodes
	for _, d := range s.DDT.Delegations {
		space := Space{EID: d.EID, Instance: d.Instance}
		if served[space.eid()] {
			continue
		}
		nodes := slices.Concat(d.Nodes, d.MapServers)
		set := strings.Join(nodes, " ")
		i, known := peerIndex[set]
		if !known {
			i = len(all.Peers)
			peerIndex[set] = i
			all.Peers = append(all.Peers, Peer{Name: fmt.Sprint(delegatePrefix, len(peerIndex)), DDTRoots: nodes})
		}
		all.Peers[i].Prefixes = append(all.Peers[i].Prefixes, space)
	}
	return &all
}
