package device

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// rulePriority comes shortly before that of the main table, which leaves the lower numbers to rules that are to win.
const rulePriority = 32000

// rulesFrom returns the two rules for the packets from one prefix. The first keeps the routes of the
// main table other than its default, such as those to the LAN. The second selects the device's table.
func (d *device) rulesFrom(source netip.Prefix) []*netlink.Rule {
	rule := func(priority, table int) *netlink.Rule {
		r := netlink.NewRule()
		r.Src = ipNet(source)
		r.Priority = priority
		r.Table = table
		r.Protocol = guardProtocol
		return r
	}
	specific := rule(rulePriority, unix.RT_TABLE_MAIN)
	specific.SuppressPrefixlen = 0
	return []*netlink.Rule{specific, rule(rulePriority+1, d.spec.Table)}
}

// reconcileRules gives each prefix of the site its rules, if the device is to have any.
func (d *device) reconcileRules() error {
	if !d.spec.SourceRules {
		return d.removeRules()
	}
	d.hasRules = true
	return d.setRules(d.spec.Local)
}

// removeLeftRules is for a router that had source rules when it last ran, and is now to have none.
// A failure is no fault, since such a router must also start on a kernel without rules.
func (d *device) removeLeftRules() {
	if d.spec.Table != 0 && !d.spec.SourceRules {
		_ = d.setRules(nil)
	}
}

func (d *device) removeRules() error {
	if !d.hasRules {
		return nil
	}
	err := d.setRules(nil)
	d.hasRules = err != nil
	return err
}

// setRules also removes the rules for the device's table that a killed router has left.
func (d *device) setRules(sources []netip.Prefix) error {
	stale, err := d.selectedSources()
	if err != nil {
		return failure("reading the routing rules", err)
	}
	for _, source := range sources {
		for _, rule := range d.rulesFrom(source) {
			added := netlink.RuleAdd(rule)
			if added == nil {
				d.repaired("rules")
			} else if !errors.Is(added, unix.EEXIST) {
				err = cmp.Or(err, failure(fmt.Sprintf("adding a rule for packets from %s", source), added))
			}
		}
		delete(stale, source)
	}
	for source := range stale {
		for _, rule := range d.rulesFrom(source) {
			removed := netlink.RuleDel(rule)
			if !errors.Is(removed, unix.ENOENT) {
				err = cmp.Or(err, failure(fmt.Sprintf("removing the rule for packets from %s", source), removed))
			}
		}
	}
	return err
}

// selectedSources returns the prefixes whose packets a rule of ours sends to the device's table.
func (d *device) selectedSources() (map[netip.Prefix]bool, error) {
	rules, err := dump(func() ([]netlink.Rule, error) { return netlink.RuleList(netlink.FAMILY_ALL) })
	sources := map[netip.Prefix]bool{}
	for _, rule := range rules {
		if rule.Protocol == guardProtocol && rule.Table == d.spec.Table && rule.Src != nil {
			bits, _ := rule.Src.Mask.Size()
			sources[netip.PrefixFrom(toAddr(rule.Src.IP), bits)] = true
		}
	}
	return sources, err
}
