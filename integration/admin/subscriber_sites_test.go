package admin_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/rig"
)

const natOn = "nat: {enabled: true}\n"

func TestSiteAddNATMakesEverythingOrNothing(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA())
	op.Run(0, "site add home --nat --prefix 10.1.0.0/16,[7]10.1.0.0/16",
		"NAT traversal is off", "with the subscriber home", "nat_traversal: auto")
	op.Run(0, "subscriber show home", "Instances: 0, 7", "home none: it is not registered")
	op.Run(0, "site show home", "Subscriber: home")

	op.Run(6, "site add home --nat --prefix 10.2.0.0/16", "exists already")
	op.Run(6, "site add taken --nat --prefix 10.1.0.0/16 --xtr-file a.yaml", "already belongs")
	op.Run(6, "site add leaf-a --nat --prefix 10.2.0.0/16 --xtr-file a.yaml", `already is a subscriber "leaf-a"`)
	op.Run(2, "site add wide --nat --prefix 10.2.0.0/16 --instance 16777216 --xtr-file a.yaml", "behind a NAT")
	op.Run(0, "status", "Sites: 0 of 1 up", "Subscribers: 2")
	left, _ := filepath.Glob(filepath.Join(r.Dir, "a.yaml"))
	if len(left) > 0 {
		t.Error("a refused site left its router's file")
	}

	op.Run(0, "subscriber add acme --site berlin", "there is no site berlin")
	op.Run(0, "site add berlin --nat --prefix [9]10.3.0.0/16", "with the subscriber acme", "instance 9, which is not among")
	op.Run(5, "subscriber show berlin")
}

func TestRouterConfigurationsAskForNATTraversalWhereItFits(t *testing.T) {
	_, op := rig.NewOperator(t, natOn)
	added := op.Run(0, "site add home --nat --router oor --prefix 10.1.0.0/16,10.2.0.0/16",
		"nat_traversal_support = on", `only one prefix with NAT traversal: "10.2.0.0/16"`, "no Internet traffic")
	if strings.Contains(added.Output(), "NAT traversal is off") || strings.Count(added.Output(), "database-mapping") != 1 {
		t.Errorf("it printed:\n%s", added.Output())
	}
	for command, want := range map[string]bool{
		"site add office --prefix 10.3.0.0/16": false,
		"site config home":                     true,
		"site key add home":                    true,
		"site config home --nat=false":         false,
	} {
		if strings.Contains(op.Run(0, command).Stdout.String(), "nat_traversal: auto") != want {
			t.Errorf("%s: want NAT traversal to be %t", command, want)
		}
	}
}

func TestDeletedSiteLeavesItsSubscriber(t *testing.T) {
	r, op := rig.NewOperator(t, "subscribers: [{name: fixed, sites: [d]}]")
	op.Run(0, "subscriber add both --site a,b")
	op.Run(0, "subscriber add mixed --site c --rloc 192.0.2.2")
	op.Run(6, "subscriber add rival --site a", `the site "a" already has the subscriber "both"`)
	for _, name := range []string{"a", "b", "c", "d"} {
		op.Run(0, "site add "+name+" --prefix 2001:db8:"+name+"::/48")
	}
	op.Run(0, "site delete a", "the subscriber both no longer lists the site")
	r.Root().Want(200, "GET", "/subscribers/both", "", `"sites":["b"]`)
	op.Run(0, "site delete b", "the subscriber both", "deleted too")
	op.Run(5, "subscriber show both")
	op.Run(0, "site delete c", "no longer lists")
	op.Run(0, "subscriber show mixed", "RLOCs: 192.0.2.2")
	op.Run(0, "site delete d", "the subscriber fixed still lists the site")
	op.Run(0, "subscriber show fixed", "d none: there is no such site")
}

func TestSubscriberShowsWhereItsSitesAre(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	op.Save("subscribers.csv", "name,sites\nacme,leaf-b;leaf-c\n")
	op.Run(0, "import subscribers.csv --apply", "subscriber acme: sites[1]: there is no site leaf-c", "Subscribers: 1 created")
	op.Run(0, "subscriber set acme --remove-site leaf-c")
	etr := r.Router(3)
	op.Run(0, "subscriber list "+etr.IP, "No subscriber matches.")
	etr.Announce("203.0.113.0/24", "2001:db8:b::/48")
	op.Run(0, "subscriber show acme", "leaf-b "+etr.IP)
	op.Run(0, "subscriber list "+etr.IP, "acme")
	op.Run(0, "subscriber list leaf-b", "acme")
	op.Run(2, "subscriber set acme --site=", "or else a --site")
}
