package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// delegatePrefix begins the names of the peers that stand for delegations.
const delegatePrefix = "ddt-delegate-"

// DDT is the server's place in a Delegated Database Tree.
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

// CompileDDT checks the ddt section. Its error is of type Problems.
func (s *Server) CompileDDT() (server.DDT, error) { return compileAlone(s.compileDDT) }

func (s *Server) compileDDT(root *place) server.DDT {
	at, eids := root.key("ddt"), claims[lisp.EID]{}
	ddt := server.DDT{
		Authoritative: at.key("authoritative").spaces(s.DDT.Authoritative, claims[lisp.EID]{}),
		MapServers:    at.key("map_servers").ddtNodes(s.DDT.MapServers),
	}
	for i, doc := range s.DDT.Delegations {
		item := at.key("delegations").item(i)
		d := server.Delegation{EID: item.eidAndInstance(doc.EID, doc.Instance), MapServers: len(doc.MapServers) > 0}
		d.Nodes = append(item.key("nodes").ddtNodes(doc.Nodes), item.key("map_servers").ddtNodes(doc.MapServers)...)
		if d.MapServers == (len(doc.Nodes) > 0) {
			item.fail("expected either nodes or map_servers")
		}
		if d.EID.IsValid() {
			eids.claim(d.EID, item.key("eid"))
		}
		ddt.Delegations = append(ddt.Delegations, d)
	}
	for i, peer := range s.Peers {
		if strings.HasPrefix(strings.ToLower(peer.Name), delegatePrefix) {
			root.key("peers").item(i).key("name").fail("expected a name that does not begin with " + delegatePrefix)
		}
	}
	if len(s.Peers) <= maxProviders && len(s.WithDelegates().Peers) > maxProviders {
		at.key("delegations").fail(fmt.Sprintf("expected at most %d different sets of nodes and peers together", maxProviders))
	}
	return ddt
}

func (p *place) ddtNodes(texts []string) (nodes []netip.Addr) {
	for i, text := range p.atMost(maxPeerServers, texts) {
		nodes = append(nodes, p.item(i).unicast(text))
	}
	return nodes
}

// WithDelegates returns a copy with a peer for each set of nodes that is delegated
// to, so that plain requests and packets for delegated space are resolved there.
// A prefix that is handed to a peer already stays that peer's.
func (s *Server) WithDelegates() *Server {
	unreported := top(new(Problems))
	taken, bySet := map[lisp.EID]bool{}, map[string]int{}
	for _, peer := range s.Peers {
		for _, space := range peer.Prefixes {
			taken[unreported.eidAndInstance(space.EID, space.Instance)] = true
		}
	}
	all := *s
	all.Peers = slices.Clone(s.Peers)
	for _, d := range s.DDT.Delegations {
		if taken[unreported.eidAndInstance(d.EID, d.Instance)] {
			continue
		}
		nodes := slices.Concat(d.Nodes, d.MapServers)
		set := strings.Join(nodes, " ")
		i, known := bySet[set]
		if !known {
			i, bySet[set] = len(all.Peers), len(all.Peers)
			all.Peers = append(all.Peers, Peer{Name: fmt.Sprint(delegatePrefix, len(bySet)), DDTRoots: nodes})
		}
		all.Peers[i].Prefixes = append(all.Peers[i].Prefixes, Space{EID: d.EID, Instance: d.Instance})
	}
	return &all
}
