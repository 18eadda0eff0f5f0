package cluster_test

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/hooktest"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestClusterSendsAnEventOnceEvenIfTheSenderDies(t *testing.T) {
	c, _, _, _ := clusterlab.New(t, rig.LeafB()+`webhooks: [{url: "http://@2:8099/", secret: example}]`)
	var listener net.Listener
	check.NoError(t, c.Routers.Enter(func() (err error) {
		listener, err = net.Listen("tcp", clusterlab.IP(2)+":8099")
		return err
	}))
	receiver := hooktest.Listen(t, listener)
	sender := -1
	c.Until("a sender", func() bool {
		sender = slices.IndexFunc(c.Nodes, func(n *clusterlab.Node) bool {
			return apitest.Read[apitypes.Status](n.Root(), "/status").Webhooks[0].State == "ok"
		})
		return sender >= 0
	})
	others := slices.Delete(slices.Clone(c.Nodes), sender, sender+1)
	allHaveSeen := func(nodes []*clusterlab.Node, event string) {
		for _, n := range nodes {
			n.WaitFor(200, "/alerts", event)
		}
	}
	etr := others[0].Router(3)
	mapping := rawlisp.Mapping("203.0.113.0/24", etr.IP)
	etr.Register(rig.Registration(mapping))
	allHaveSeen(c.Nodes, "site.up")
	c.Until("site.up", func() bool { return receiver.Heard() != "" })

	c.Nodes[sender].Kill()
	etr.Offer(rig.Registration(mapping.WithTTL(0)))
	allHaveSeen(others, "site.down")
	c.Until("site.down", func() bool { return strings.Contains(receiver.Heard(), "site.down") })
	if got := receiver.Heard(); got != "site.up leaf-b, site.down leaf-b" {
		t.Errorf("heard %s", got)
	}
	if keys, _ := c.EtcdKeys("webhooks/events/"); len(keys) != 2 {
		t.Errorf("etcd has %v", keys)
	}
}
