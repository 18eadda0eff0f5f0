package cluster_test

import (
	"fmt"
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

// nearlyFull makes each node tell of a quota as soon as it watches. A site that is up by then is no news to it.
func nearlyFull() string {
	config := "limits: {max_mappings: 10}\nmappings:\n"
	for i := range 9 {
		config += fmt.Sprintf("  - {eid: 10.0.%d.0/24, locators: [{rloc: 192.0.2.5}]}\n", i)
	}
	return config
}

// senderAmong waits until one of some nodes sends to the first webhook. It returns that one, and the others.
func senderAmong(c *clusterlab.Lab, nodes []*clusterlab.Node) (sender *clusterlab.Node, others []*clusterlab.Node) {
	i := -1
	c.Until("a sender", func() bool {
		i = slices.IndexFunc(nodes, func(n *clusterlab.Node) bool {
			return apitest.Read[apitypes.Status](n.Root(), "/status").Webhooks[0].State == "ok"
		})
		return i >= 0
	})
	return nodes[i], slices.Delete(slices.Clone(nodes), i, i+1)
}

func TestClusterSendsAnEventOnceEvenIfTheSenderDies(t *testing.T) {
	config := rig.LeafB() + nearlyFull()
	c, _, _, _ := clusterlab.New(t, config+`webhooks: [{url: "http://@2:8099/", secret: example, events: [site.up, site.down]}]`)
	var listener net.Listener
	check.NoError(t, c.Routers.Enter(func() (err error) {
		listener, err = net.Listen("tcp", clusterlab.IP(2)+":8099")
		return err
	}))
	receiver := hooktest.Listen(t, listener)
	sender, others := senderAmong(c, c.Nodes)
	allHaveSeen := func(nodes []*clusterlab.Node, event string) {
		for _, n := range nodes {
			n.WaitFor(200, "/alerts", event)
		}
	}
	allHaveSeen(c.Nodes, "quota.high")
	etr := others[0].Router(3)
	mapping := rawlisp.Mapping("203.0.113.0/24", etr.IP)
	etr.Register(rig.Registration(mapping))
	allHaveSeen(c.Nodes, "site.up")
	c.Until("site.up", func() bool { return receiver.Heard() != "" })

	sender.Kill()
	etr.Offer(rig.Registration(mapping.WithTTL(0)))
	allHaveSeen(others, "site.down")
	c.Until("site.down", func() bool { return strings.Contains(receiver.Heard(), "site.down") })
	if got := receiver.Heard(); got != "site.up leaf-b, site.down leaf-b" {
		t.Errorf("heard %s", got)
	}
	if keys, _ := c.EtcdKeys("webhooks/events/"); len(keys) != 3 {
		t.Errorf("etcd has %v", keys)
	}

	// A sender that loses the webhook in a reload hands it over.
	sender, others = senderAmong(c, others)
	sender.Reload(sender.Clustered(config), "ok")
	senderAmong(c, others)
}
