package object

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/yamlconf"
)

func loadFile(path string) (*Set, error) {
	var s Set
	return &s, yamlconf.Load(path, &s, func(root *yamlconf.Field) {
		s.LoadSecrets(root, filepath.Dir(path))
		s.ValidateAt(root)
	})
}

func load(t *testing.T, text string) (*Set, error) { return loadFile(conftest.File(t, text)) }

func mustLoad(t *testing.T, text string) *Set {
	t.Helper()
	s, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

const (
	aSite       = "sites:\n- name: b\n  keys: [{secret: hunter2}]\n  prefixes: [{eid: 10.0.0.0/8}]\n"
	aSubscriber = "subscribers:\n- name: a\n  rlocs: [192.0.2.0/24]\n"
	aMapping    = "mappings:\n- eid: 10.0.0.0/8\n  action: drop\n"
	toLocators  = "mappings:\n- eid: 10.0.0.0/8\n  locators: "
)

// faults have one problem each. want is how its text goes on after "a.yaml:".
var faults = []struct{ text, want string }{
	{aSite + "  gpe: maybe", "5: sites[0].gpe: expected true or false"},
	{aSite + "  replay_protection: on", "5: sites[0].replay_protection: expected one of off, strict"},
	{aSite + "  allowed_rlocs: [fe80::1%eth0]", "5: sites[0].allowed_rlocs[0]: expected an IP address"},
	{aSite + "  description: " + strings.Repeat("x", 1025), "5: sites[0].description: expected at most 1024"},
	{aSite + "- {name: b, keys: [{secret: x}], prefixes: [{eid: 11.0.0.0/8}]}", "5: sites[1].name: b is already at sites[0].name"},
	{aSite + "- {name: c, keys: [{secret: x}], prefixes: [{eid: 10.1.2.3/8}]}", "5: sites[1].prefixes[0].eid: 10.0.0.0/8 is already at sites[0]"},
	{strings.Replace(aSite, "name: b", "name: -b", 1), "2: sites[0].name: expected 1 to 64"},
	{strings.Replace(aSite, "name: b", "name: "+strings.Repeat("b", 65), 1), "2: sites[0].name: expected 1 to 64"},
	{strings.Replace(aSite, "10.0.0.0/8", `"[7]10.0.0.0/8", instance: 8`, 1), "4: sites[0].prefixes[0].instance: expected 7"},
	{"sites:\n- name: b\n  keys: [{secret: x}]", "2: sites[0].prefixes: expected at least one"},
	{strings.Replace(aSite, "[{secret", "["+strings.Repeat("{secret: x},", 8)+"{secret", 1), "3: sites[0].keys: expected 1 to 8 keys"},

	{siteWithKey("{id: 256, secret: hunter2}"), "5: sites[0].keys[0].id: expected a number from 0 to 255"},
	{siteWithKey("secret: #hunter2"), "5: sites[0].keys[0].secret: expected a secret"},
	{siteWithKey("secret: [hunter2]"), "5: sites[0].keys[0].secret: expected text"},
	{siteWithKey("secret_file: hunter2"), "5: sites[0].keys[0].secret_file: cannot read the file: no such file"},
	{siteWithKey("{secret: hunter2, secret_file: x}"), "5: sites[0].keys[0].secret_file: expected secret or secret_file"},

	{"subscribers: [{name: a}]", "1: subscribers[0].rlocs: expected at least one"},
	{aSubscriber + "- {name: a, rlocs: 192.0.2.1}", "4: subscribers[1].name: a is already"},
	{aSubscriber + "- {name: b, rlocs: 192.0.2.1/24}", "4: subscribers[1].rlocs[0]: 192.0.2.0/24 is already at subscribers[0]"},
	{aSubscriber + `  source_eids: "[7]10.0.0.0/8"`, "4: subscribers[0].source_eids[0]: expected no instance"},
	{aSubscriber + "  instances: [7, 16777223]", "4: subscribers[0].instances[1]: expected other low 24 bits than those of 7"},
	{aSubscriber + "  assist: {max_duration: 10}", "4: subscribers[0].assist.max_duration: expected a duration with a unit"},
	{aSubscriber + "  expires: 01/02/2030", "4: subscribers[0].expires: expected a date"},
	{aSubscriber + "  expires: 0001-01-01", "4: subscribers[0].expires: expected a date"},
	{aSubscriber + "  reply_port: 65536", "4: subscribers[0].reply_port: expected a number from 0 to 65535"},

	{aMapping + "  ttl: 90s", "4: mappings[0].ttl: expected whole minutes"},
	{aMapping + "  ttl: 0", "4: mappings[0].ttl: expected whole minutes"},
	{aMapping + "  ttl: soon", "4: mappings[0].ttl: expected a duration"},
	{aMapping + "  locators: [{rloc: 192.0.2.9}]", "3: mappings[0].action: expected locators or an action"},
	{aMapping + "- {eid: 10.0.0.1/8, action: drop}", "4: mappings[1].eid: 10.0.0.0/8 is already"},
	{toLocators + "[]", "3: mappings[0].locators: expected at least one"},
	{toLocators + "[{rloc: 224.0.0.1}]", "3: mappings[0].locators[0].rloc: expected a unicast"},
	{toLocators + "[{rloc: 255.255.255.255}]", "3: mappings[0].locators[0].rloc: expected a unicast"},
	{toLocators + `[{rloc: "::ffff:0.0.0.0"}]`, "3: mappings[0].locators[0].rloc: expected a unicast"},
	{toLocators + "[{rloc: 192.0.2.9}, {rloc: 192.0.2.9}]", "3: mappings[0].locators[1].rloc: 192.0.2.9 is already"},
	{toLocators + "[" + conftest.Numbered("{rloc: 192.0.2.%d},", 95) + "]", "3: mappings[0].locators: expected a record of at most 1152 bytes, found 1156"},
}

func TestEachFaultIsOneProblemWithLineAndKey(t *testing.T) {
	for _, c := range faults {
		_, err := load(t, c.text)
		conftest.OneProblem(t, c.text, err, c.want)
	}
}
