package rig

import (
	"strings"

	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// DNSListeners configures a server that answers DNS at port 5300 and has two static mappings.
const DNSListeners = `listen: {control: "@1:4342", relay: "@1:4341", admin: "@1:8342", dns: "@1:5300"}
mappings: [{eid: 203.0.113.0/24, version: 7, ttl: 1h, locators: [{rloc: 192.0.2.3}]},
  {eid: "[7]2001:db8:b::/48", action: drop}]
`

// Dig checks what dig prints, with each run of spaces as one.
func (r *Rig) Dig(query string, wants ...string) {
	r.T.Helper()
	args := append([]string{"-r", "@" + r.IP(1), "-p", "5300"}, strings.Fields(r.Expand(query))...)
	out, err := program.ThisHost.Command(testenv.Tool(r.T, "dig"), args...).CombinedOutput()
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(string(out)), " "), r.Expand(want)) {
			r.T.Errorf("dig %s: %v, want %q in\n%s", query, err, want, out)
		}
	}
}
