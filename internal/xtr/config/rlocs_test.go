package config

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/xtr/device"
)

func TestInterfaceStandsForItsAddresses(t *testing.T) {
	s, err := load(t, "rloc: [eth0, ppp0]\nmap_resolvers: '2001:db8::1'\n"+
		"database: [{eid: 10.0.0.0/8, locators: [{rloc: eth0, priority: 2}, {rloc: 192.0.2.3}, {rloc: ppp0}]}]")
	if err != nil {
		t.Fatal(err)
	}
	eth0 := device.RLOC{Interface: "eth0"}
	cfg := s.OnUplinks(s.Router, []device.Uplink{
		{RLOC: eth0, Addr: netip.MustParseAddr("192.0.2.2")},
		{RLOC: eth0, Addr: netip.MustParseAddr("192.0.2.3"), Fault: "no route"},
		{RLOC: device.RLOC{Interface: "ppp0"}, Fault: "absent"},
	})
	got := fmt.Sprint(cfg.RLOCs, cfg.Down)
	for locator := range cfg.Database[0].Locators.All() {
		got += fmt.Sprintf(" %s:%d", locator.Addr, locator.Priority)
	}
	conftest.Same(t, got, "[192.0.2.2 192.0.2.3] [192.0.2.3] 192.0.2.2:2 192.0.2.3:1", nil)
}

func TestMistypedRLOCIsAProblem(t *testing.T) {
	const entry = "rloc: eth0\ndatabase: [{eid: 10.0.0.0/8, locators: "
	for text, want := range map[string]string{
		"rloc: 192.0.2.300":        "1: rloc[0]: expected an IP address",
		"rloc: 192.O.2.2":          "1: rloc[0]: expected an IP address",
		"rloc: '2001:db8:::2'":     "1: rloc[0]: expected an IP address",
		"rloc: 'eth 0'":            "1: rloc[0]: expected an interface name",
		"rloc: [eth0, eth0]":       "1: rloc[1]: eth0 is already",
		"rloc: lisp0":              "1: rloc[0]: expected an interface that leads to the provider",
		entry + "[{rloc: eth1}]}]": "2: database[0].locators[0].rloc: expected an IP address, or an interface",
	} {
		expectOneProblem(t, text, want)
	}
}
