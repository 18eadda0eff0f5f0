package config

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
)

// faults have one problem each. want is how its text goes on after "a.yaml:".
var faults = []struct{ text, want string }{
	{`data_dir: ""`, "1: data_dir: expected the path"},
	{"listen: {control: []}", "1: listen.control: expected at least one"},
	{"listen:\n  control:\n  - :1\n  - 192.0.2.1", `4: listen.control[1]: expected ":PORT"`},
	{`listen: {relay: ":4342"}`, "1: listen.relay[0]: 0.0.0.0:4342 is already at listen.control[0]"},
	{"listen: {admin: 8342}", `1: listen.admin: expected ":PORT"`},
	{"limits: {requests_per_second: 1.5}", "1: limits.requests_per_second: expected a whole number"},
	{"limits: {registers_per_second: -1}", "1: limits.registers_per_second: expected a number from 0"},
	{"sites: [{name: b, keys: [{secret: x}]}]", "1: sites[0].prefixes: expected at least one"},
}

func TestEachFaultIsOneProblemWithLineAndKey(t *testing.T) {
	for _, c := range faults {
		_, err := load(t, c.text)
		conftest.OneProblem(t, c.text, err, c.want)
	}
}
