package config

import (
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// interfaceLocator is a locator that names an interface. It stands for one with each of the interface's addresses.
type interfaceLocator struct {
	name    string
	locator lisp.Locator
}

// namedLocators are those of one record, which is known by its index in the database.
type namedLocators struct {
	record   int
	locators []interfaceLocator
}

// namesInterface leaves whatever looks like an address, even a mistyped one, to be read as an address.
func namesInterface(text string) bool {
	looksLikeIPv4 := strings.Contains(text, ".") && unicode.IsDigit(rune(text[0]))
	isNumber := strings.TrimFunc(text, unicode.IsDigit) == ""
	return !looksLikeIPv4 && !isNumber && !strings.ContainsAny(text, ":/")
}

// readRLOC returns the zero RLOC after a problem.
func readRLOC(at *yamlconf.Field, text string) device.RLOC {
	if namesInterface(text) {
		return device.RLOC{Interface: readInterfaceName(at, text)}
	}
	return device.RLOC{Addr: at.Unicast(text)}
}

// maySendTo reports whether one of the RLOCs has, or may come to have, an address of the same IP version.
func maySendTo(rlocs []device.RLOC, addr netip.Addr) bool {
	return slices.ContainsFunc(rlocs, func(r device.RLOC) bool {
		return r.Interface != "" || r.Addr.Is4() == addr.Is4()
	})
}

// checkNoneIsADevice refuses an uplink that is the tunnel itself.
func checkNoneIsADevice(at *yamlconf.Field, rlocs []string, devices []device.Spec) {
	for i, name := range rlocs {
		if name != "" && slices.ContainsFunc(devices, func(d device.Spec) bool { return d.Name == name }) {
			at.Item(i).Failf("expected an interface that leads to the provider; %s is the router's own device", name)
		}
	}
}

// OnUplinks returns cfg, which is Router or comes from Resolved, with the addresses that the host has now.
func (s *Settings) OnUplinks(cfg xtr.Config, uplinks []device.Uplink) xtr.Config {
	cfg.RLOCs = nil
	cfg.Down = nil
	addrsOf := map[string][]netip.Addr{}
	for _, up := range uplinks {
		if !up.Addr.IsValid() {
			continue
		}
		addrsOf[up.RLOC.Interface] = append(addrsOf[up.RLOC.Interface], up.Addr)
		// The file may list an address beside its interface.
		if slices.Contains(cfg.RLOCs, up.Addr) {
			continue
		}
		cfg.RLOCs = append(cfg.RLOCs, up.Addr)
		if up.Fault != "" {
			cfg.Down = append(cfg.Down, up.Addr)
		}
	}
	cfg.Database = slices.Clone(cfg.Database)
	lookUp := func(name string) []netip.Addr { return addrsOf[name] }
	for _, named := range s.interfaceLocators {
		record := &cfg.Database[named.record]
		record.Locators = expand(record.Locators, named.locators, lookUp)
	}
	return cfg
}

// expand adds a locator for each address of the interfaces, unless the address has one already.
func expand(literal lisp.Locators, named []interfaceLocator, addrsOf func(string) []netip.Addr) lisp.Locators {
	locators := slices.Collect(literal.All())
	for _, n := range named {
		for _, addr := range addrsOf(n.name) {
			if !slices.ContainsFunc(locators, func(l lisp.Locator) bool { return l.Addr == addr }) {
				n.locator.Addr = addr
				locators = append(locators, n.locator)
			}
		}
	}
	return lisp.NewLocators(locators...)
}

// mostAddrs returns a function that gives each interface as many addresses as it can have, all different.
func mostAddrs() func(string) []netip.Addr {
	v4 := netip.IPv4Unspecified()
	v6 := netip.IPv6Unspecified()
	return func(string) (addrs []netip.Addr) {
		for range device.MaxInterfaceAddrs {
			v4 = v4.Next()
			v6 = v6.Next()
			addrs = append(addrs, v4, v6)
		}
		return addrs
	}
}
