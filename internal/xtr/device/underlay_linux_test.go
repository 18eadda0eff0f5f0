package device

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestWhichAddressesOfAnInterfaceAreRLOCs(t *testing.T) {
	address := func(text string, flags int) netlink.Addr {
		return netlink.Addr{IPNet: ipNet(netip.MustParsePrefix(text)), LinkIndex: 2, Flags: flags}
	}
	addrs := []netlink.Addr{
		address("2001:db8::1/64", 0),
		address("2001:db8::2/64", unix.IFA_F_TEMPORARY),
		address("2001:db8::3/64", unix.IFA_F_DEPRECATED),
		address("2001:db8::4/64", unix.IFA_F_TENTATIVE),
		address("fe80::1/64", 0),
		address("192.0.2.2/24", unix.IFA_F_SECONDARY),
		address("10.1.0.1/16", 0), // an EID
	}
	for first, want := range []string{"[192.0.2.2 2001:db8::1]", "[192.0.2.2 2001:db8::2 2001:db8::3]"} {
		got := fmt.Sprint(locatorsAmong(addrs[first:], 2, []Spec{aSpec()}))
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
