package config

import (
	"testing"
	"time"

	"github.com/lispms/lispms/internal/xtr"
)

const aRegisteringRouter = aRouter + "map_servers: [{address: 192.0.2.1, secret: example}]\ndatabase: [{eid: 10.0.0.0/8}]\n"

func TestNATTraversalInEachSpelling(t *testing.T) {
	for text, want := range map[string]xtr.NATTraversal{
		"off": xtr.NATOff, "false": xtr.NATOff, "": xtr.NATOff,
		"auto": xtr.NATAuto,
		"on":   xtr.NATOn, `"on"`: xtr.NATOn, "true": xtr.NATOn,
	} {
		s, err := load(t, aRegisteringRouter+"nat_keepalive: 5s\nnat_traversal: "+text)
		if err != nil {
			t.Fatal(err)
		}
		if s.Router.NATTraversal != want || s.Router.KeepAlive != 5*time.Second {
			t.Errorf("%q: got %v and %v, want %v and 5s", text, s.Router.NATTraversal, s.Router.KeepAlive, want)
		}
	}
}

func TestNATFaults(t *testing.T) {
	expectOneProblem(t, aRouter+"nat_traversal: auto", "2: nat_traversal: expected map_servers and a database")
	for text, want := range map[string]string{
		"nat_traversal: always": "nat_traversal: expected one of off, auto, on",
		"nat_keepalive: 2m":     "nat_keepalive: expected a time from 1s to 1m",
		"nat_keepalive: 0s":     "nat_keepalive: expected a time from 1s to 1m",
		"nat_keepalive: often":  "nat_keepalive: expected",
	} {
		expectOneProblem(t, aRegisteringRouter+text, "4: "+want)
	}
}
