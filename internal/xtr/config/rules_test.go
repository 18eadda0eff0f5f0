package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestSourceRulesTakeOnlyTheirDevicesPackets(t *testing.T) {
	const (
		first  = "{name: a, table: 7, source_rules: true}"
		second = "{name: b, instance: 1, table: 8, source_rules: true}"
		site   = "{eid: 10.1.0.0/16}"
	)
	for _, c := range []struct{ devices, database, want string }{
		{first + ", " + second, site + ", {eid: 10.2.0.0/16, instance: 1}", "<nil>"},
		{first + ", " + second, site + ", {eid: 10.0.0.0/8, instance: 1}", "devices[1].source_rules: a rule cannot tell"},
		{first + ", {name: b, instance: 1, table: 7}", site, "a table of the device's own"},
		{"{name: a, source_rules: true}", site, "a table of the device's own"},
		{"{name: a, table: 7, master: vrf7, source_rules: true}", site, "no master"},
		{first, "{eid: 192.0.2.0/24}", "the router's own address"},
		{first, "{eid: '::/0'}", "the router's own address"},
	} {
		_, err := load(t, "rloc: 192.0.2.2\nmap_resolvers: 192.0.2.1\ndevices: ["+c.devices+"]\ndatabase: ["+c.database+"]")
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s with %s: got %v, want %q", c.devices, c.database, err, c.want)
		}
	}
}
