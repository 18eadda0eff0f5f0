package wire_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// newLabRig is rig.New on a link between two network namespaces. The server listens
// on wildcard sockets and has addresses 1 and 5 in both families; the routers
// share a host that has the others.
func newLabRig(t *testing.T, config string) *rig.Rig {
	t.Helper()
	t.Parallel()
	r := &rig.Rig{T: t, Block: "192.0.2."}
	addresses := func(numbers ...int) (all []string) {
		for _, n := range numbers {
			all = append(all, r.IP(n)+"/24", xtrlab.IPv6(n)+"/64")
		}
		return all
	}
	link := netlab.New(t).Network()
	server, routers := link.Host("server", addresses(1, 5)...), link.Host("routers", addresses(2, 3, 4, 11, 12, 13)...)
	r.Routers = program.Machine{Command: routers.Command, Enter: routers.Enter}
	if *rig.OnXDP {
		config += rig.XDP
		defer r.WantXDP()
	}
	r.Daemon = program.Machine{Command: server.Command, Enter: server.Enter}.Serve(t, "", r.Expand(config))
	return r
}

func TestServeWithoutArgumentsIsClosedAndAnswers(t *testing.T) {
	r := newLabRig(t, "")
	for _, itr := range []*rig.Router{r.Router(2), r.RouterAt(xtrlab.IPv6(2), xtrlab.IPv6(1))} {
		itr.Resolves("203.0.113.7", rawlisp.Negative("0.0.0.0/0", 15))
		itr.Refused(rig.Registration(rawlisp.Mapping("203.0.113.0/24", itr.IP)).Bytes(), "unknown_prefix")
		itr.Dropped(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket, "unknown_subscriber")
	}
}

func TestWildcardSocketsAnswerFromTheAddressAsked(t *testing.T) {
	r := newLabRig(t, rig.LeafB()+rig.LeafA())
	for _, address := range []func(int) string{r.IP, xtrlab.IPv6} {
		itr, etr := r.RouterAt(address(2), address(1)), r.RouterAt(address(3), address(1))
		for _, n := range []int{5, 1} {
			itr.Resolver, itr.MSRLOC = rawlisp.At(address(n), rawlisp.ControlPort), rawlisp.At(address(n), rawlisp.DataPort)
			etr.Resolver, etr.MSRLOC = itr.Resolver, itr.MSRLOC
			etr.Announce("203.0.113.0/24")
			itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
			itr.Tunnel(rawlisp.ImplicitRequest(uint32(n)), rawlisp.FirstPacket)
			etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
			itr.Unsolicited(uint64(n))
		}
	}
}

func TestRelayJoinsEveryPairOfFamilies(t *testing.T) {
	for _, etrAddress := range []string{"192.0.2.3", xtrlab.IPv6(3)} {
		t.Run(etrAddress, func(t *testing.T) {
			// One address in each family, so that the source across families is known.
			r := newLabRig(t, `listen: {relay: ["@1:4341", "[2001:db8:ffff::1]:4341"]}`+"\n"+rig.LeafB()+rig.LeafA())
			server := r.IP(1)
			if etrAddress == xtrlab.IPv6(3) {
				server = xtrlab.IPv6(1)
			}
			etr := r.RouterAt(etrAddress, server)
			etr.Announce("203.0.113.0/24", "2001:db8:b::/48")
			for _, itr := range []*rig.Router{r.Router(2), r.RouterAt(xtrlab.IPv6(2), xtrlab.IPv6(1))} {
				checkOuterHeader(itr, etr, rawlisp.RelayedIPv4, rawlisp.FirstPacket)
				checkOuterHeader(itr, etr, rawlisp.RelayedIPv6, rawlisp.HostPacket("2001:db8:b::7"))
			}
		})
	}
}

func TestReplyCrossesFamiliesToTheITRRLOC(t *testing.T) {
	r := newLabRig(t, `listen: {control: ["@1:4342", "[2001:db8:ffff::1]:4342"]}`)
	four, six := r.Router(2), r.RouterAt(xtrlab.IPv6(2), xtrlab.IPv6(1))
	for asker, listener := range map[*rig.Router]*rig.Router{four: six, six: four} {
		q := listener.Request("10.0.0.1")
		asker.Control.Send(asker.Resolver, q.ECM())
		rawlisp.WantRecords(t, listener.Answer(listener.Control, q.Nonce), rawlisp.Negative("0.0.0.0/0", 15))
	}
}

func TestRepliesOverIPv6HoldMore(t *testing.T) {
	r := newLabRig(t, rig.SiteWith(rig.TenSlashEight))
	checkReplySize(r.RouterAt(xtrlab.IPv6(2), xtrlab.IPv6(1)), r.Router(3), 1232)
}

var unsafeAddresses = []string{
	"0.0.0.0", "224.0.0.1", "255.255.255.255", "169.254.7.7", "127.0.0.9",
	"::", "ff02::1", "fe80::1", "::1", "::ffff:127.0.0.9",
}

func TestNoReplyGoesToAnUnsafeITRRLOC(t *testing.T) {
	r := newLabRig(t, "")
	itr := r.Router(2)
	for _, address := range unsafeAddresses {
		q := itr.Request("10.0.0.1")
		q.ITRRLOCs = []string{address}
		itr.Refused(q.ECM(), "unsafe_target")
		q.ITRRLOCs = []string{address, itr.IP}
		itr.Control.Send(itr.Resolver, q.ECM())
		itr.Answer(itr.Control, q.Nonce)
	}
	r.WaitMetric(negativeReplies, len(unsafeAddresses))
}

func TestNothingIsRelayedToAnUnsafeLocator(t *testing.T) {
	r := newLabRig(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Router(2), r.Router(3)
	// The wildcard socket makes a listener of each of the server's addresses.
	for _, address := range append([]string{r.IP(1), r.IP(5), xtrlab.IPv6(5)}, unsafeAddresses...) {
		pair := rawlisp.Mapping("203.0.113.0/24", address, etr.IP)
		pair.Locators[1].Priority = 2
		etr.Offer(rig.Registration(pair))
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
}

func TestLoopbackLocatorCountsOnlyOverLoopback(t *testing.T) {
	r := newLabRig(t, rig.LeafB())
	etr := r.Router(3)
	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/25", "127.0.0.9", etr.IP, "::1")))
	etr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/25", etr.IP))

	local, m := udptest.Listen(t, r.On, rawlisp.At("127.0.0.9", 0)), rig.Registration(rawlisp.Mapping("203.0.113.128/25", "127.0.0.9"))
	local.Send(rawlisp.At("127.0.0.1", rawlisp.ControlPort), m.Bytes())
	rawlisp.WantRecords(t, rig.Acknowledged(t, local.Receive().Payload, m), m.Records...)
}
