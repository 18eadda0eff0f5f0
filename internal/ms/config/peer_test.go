package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
)

func TestPeerSubscribeIsChecked(t *testing.T) {
	_, err := load(t, "peers: [{name: a, prefixes: [{eid: 10.0.0.0/8}], ddt_roots: [192.0.2.1], subscribe: {secret_file: absent}}]")
	if err == nil || !strings.Contains(err.Error(), "cannot read the file") || !strings.Contains(err.Error(), "expected only with resolvers") {
		t.Errorf("got %v, want two problems", err)
	}
}

func TestResolversMayHaveAPort(t *testing.T) {
	cfg := mustLoad(t, `peers: [{name: a, prefixes: [{eid: 10.0.0.0/8}], resolvers: [192.0.2.1, "192.0.2.2:9", "[2001:db8::1]"]}]`)
	peers, err := cfg.CompilePeers()
	conftest.Same(t, fmt.Sprint(peers[0].Servers), "[192.0.2.1:4342 192.0.2.2:9 [2001:db8::1]:4342]", err)
}
