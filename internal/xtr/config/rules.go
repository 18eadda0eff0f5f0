package config

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
)

// checkSourceRules refuses rules that would not work, or would take packets that are not their device's.
func checkSourceRules(devices *yamlconf.Field, s *Settings) {
	for i, spec := range s.Devices {
		if !spec.SourceRules || spec.Ethernet {
			continue
		}
		at := devices.Item(i).Key("source_rules")
		others := slices.Concat(s.Devices[:i], s.Devices[i+1:])
		isShared := slices.ContainsFunc(others, func(other device.Spec) bool { return other.Table == spec.Table })
		switch {
		case spec.Master != "":
			at.Fail("expected no master beside it, since a VRF selects its table by itself")
		case spec.Table == 0 || spec.Table == mainTable || isShared:
			at.Fail("expected a table of the device's own beside it, such as table: 4341")
		default:
			checkSources(at, spec.Local, s.Router.RLOCs, s.Devices[:i])
		}
	}
}

func checkSources(at *yamlconf.Field, sources []netip.Prefix, rlocs []netip.Addr, earlier []device.Spec) {
	for _, source := range sources {
		if source.Bits() == 0 || slices.ContainsFunc(rlocs, source.Contains) {
			at.Failf("expected no database prefix that holds the router's own address, found %s; "+
				"the router's own packets would enter the tunnel", source)
			return
		}
		for _, other := range earlier {
			if other.SourceRules && slices.ContainsFunc(other.Local, source.Overlaps) {
				at.Failf("a rule cannot tell %s from a prefix of %s; give each device a VRF as its master instead",
					source, other.Name)
				return
			}
		}
	}
}
