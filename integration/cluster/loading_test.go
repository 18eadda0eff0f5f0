package cluster_test

import (
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestNewNodeAnswersNothingUntilItHasTheWholeState(t *testing.T) {
	const host = "203.0.113.7/32"
	const covering = "mappings: [{eid: 203.0.0.0/16, action: drop}]\n"
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB()+rig.SubscribingLeafA()+covering)
	itr, etr := n2.Router(2), n1.Router(3)
	etr.Announce(host)
	clusterlab.Via(etr, n2).Announce("203.0.113.8/32")
	c.AllResolve(itr, "203.0.113.8", rawlisp.Mapping("203.0.113.8/32", etr.IP))
	c.AllResolve(itr, host, rawlisp.Mapping(host, etr.IP))
	lost := time.Now()
	n2.Reimage()
	c.KillEtcd()
	for range 2 { // a restart does not make it ready
		n2.Kill()
		n2.Start(t)
		if n2.Readiness() != 503 || !n2.Cluster().Loading || n2.Metric("lispms_cluster_loading") != 1 {
			t.Errorf("/readyz is %d, and the status %+v", n2.Readiness(), n2.Cluster())
		}
		itr.Refused(itr.Request(host).ECM(), "loading")
		itr.Refused(itr.Request("198.51.100.1").ECM(), "loading")
		delegated := itr.Request(host).ECM()
		delegated[0] |= 0x04 // the D bit asks for a Map-Referral
		itr.Refused(delegated, "loading")
		n2.Drops("control", "loading", func() { itr.SubscribeTo(host, rig.FreshNonce(), itr.IP) })
		itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "loading")
		udptest.WantNothing(itr.Control, itr.Replies)
	}
	n2.Operator().Run(0, "status", "NOT READY")
	n2.Root().Want(503, "GET", "/lookup?eid="+host, "", "whole state")

	c.StartEtcd()
	c.Until("the node to be ready", func() bool { return n2.Readiness() == 200 })
	itr.Resolves(host, rawlisp.Mapping(host, etr.IP).Proxied())
	// What it heard before it lost its disk is still registered, but unconfirmed.
	itr.Resolves("203.0.113.8", rawlisp.Mapping("203.0.113.8/32", etr.IP).WithTTL(1).Proxied())
	inherited := apitest.List[apitypes.Registration](n2.Root(), "/registrations?within=203.0.113.8/32")[0]
	if !inherited.Unconfirmed || inherited.ETRs[0].LastRegister.After(lost) {
		t.Errorf("%+v, want it unconfirmed and last registered before %s", inherited, lost)
	}

	c.KillEtcd()
	n2.CrashAndRestart()
	itr.Resolves(host, rawlisp.Mapping(host, etr.IP).WithTTL(1).Proxied())
}

func TestNewNodeIsNotMisledByAnEtcdThatComesBackEmpty(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	n1 := c.AddNode("")
	c.WaitInStep()
	n1.Root().Want(201, "PUT", "/sites/x", siteJSON("10.0.0.0/8"))
	etr := n1.Router(3)
	etr.Announce("10.0.0.0/8")
	n1.Kill()
	c.EmptyEtcd()
	n2 := c.AddNode("")
	c.StartEtcd()
	c.Until("etcd to be reached", func() bool { return strings.Contains(n2.Output(), "lets the others") })
	if n2.Readiness() != 503 {
		t.Fatal("the new node is ready, though the other has had no time to connect")
	}
	n1.Start(t)
	c.Until("the node to be ready", func() bool { return n2.Readiness() == 200 })
	n2.Root().Want(200, "GET", "/registrations", "", `"eid":"10.0.0.0/8"`)
}

func TestServerThatBecomesTheFirstNodeAnswersWithoutEtcd(t *testing.T) {
	t.Parallel()
	n := clusterlab.Prepare(t, 1).NextNode()
	n.Serve(rig.LeafB())
	etr := n.Router(3)
	etr.Announce(steadyPrefix)
	n.Serve(n.Clustered(rig.LeafB()))
	if n.Readiness() != 200 {
		t.Errorf("/readyz is %d", n.Readiness())
	}
	etr.Resolves(steadyPrefix, rawlisp.Mapping(steadyPrefix, etr.IP).WithTTL(1).Proxied())
}

// These are the bytes that release b8c1ef4 wrote for one site and one registration.
func TestClusterOpensWhatTheFirstReleaseLeftInEtcd(t *testing.T) {
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	c.StartEtcd()
	c.EtcdPut("objects/site/x", []byte(`{"etag":"TEVLUQRYBVGGCHLR","object":{"name":"x",`+
		`"keys":[{"id":0,"label":"key-1","secret":"k"}],"prefixes":[{"eid":"203.0.113.0/24","more_specifics":true}]}}`))
	c.EtcdPut("version",
		[]byte(`{"history":"2PONGEME33QOO7YYN4LT2VBK5U","generation":1,"actor":"admin.token","source":"127.0.0.1"}`))
	c.EtcdPut("registrations/n11/203.0.113.0/25", rawlisp.Unhex("3b220178b401047f000003047f00000b000114f9bacf84cb8684"+
		"eef601a3f781b6aa34000000003c01000000000000000164ff0000050001c0000203"))
	n := c.AddNode("")
	c.WaitInStep()
	n.Root().With("If-Match", `"TEVLUQRYBVGGCHLR"`).Want(200, "PUT", "/sites/x",
		`{"description": "kept", "keys": [{"secret": "k"}], "prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}]}`)
	n.WaitFor(200, "/registrations", `"eid":"203.0.113.0/25"`, `"rloc":"192.0.2.3"`, `"node":"n11"`)
}
