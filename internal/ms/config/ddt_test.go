package config

import (
	"strings"
	"testing"
)

func TestFaultsOfDDTAreNamed(t *testing.T) {
	const delegation = "{eid: 10.0.0.0/8, nodes: [192.0.2.1]}"
	for text, want := range map[string]string{
		"ddt: {delegations: [{eid: 10.0.0.0/8}]}":                                                "either nodes or map_servers",
		"ddt: {delegations: [{eid: 10.0.0.0/8, nodes: [192.0.2.1], map_servers: [192.0.2.2]}]}":  "either nodes or map_servers",
		"ddt: {delegations: [" + delegation + ", " + delegation + "]}":                           "delegations[1].eid",
		"ddt: {map_servers: [224.0.0.1]}":                                                        "map_servers[0]",
		"peers: [{name: ddt-delegate-1, prefixes: [{eid: 10.0.0.0/8}], resolvers: [192.0.2.1]}]": "does not begin with",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestDelegatesBecomeOnePeerForEachSet(t *testing.T) {
	cfg := mustLoad(t, `peers: [{name: east, prefixes: [{eid: 10.3.0.0/16}], resolvers: [192.0.2.9]}]
ddt:
  delegations:
    - {eid: 10.1.0.0/16, nodes: [192.0.2.1]}
    - {eid: 10.2.0.0/16, map_servers: [192.0.2.1]}
    - {eid: 10.3.0.0/16, nodes: [192.0.2.3]}
`)
	peers, err := cfg.WithDelegates().CompilePeers()
	if err != nil || len(peers) != 2 || len(peers[1].Prefixes) != 2 || !peers[1].DDT || len(cfg.Peers) != 1 {
		t.Errorf("got %+v, %v", peers, err)
	}
}
