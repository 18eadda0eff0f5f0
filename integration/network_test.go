package integration_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

// ipv6 is the IPv6 twin of a lab rig's ip(n).
func ipv6(n int) string { return fmt.Sprintf("2001:db8:ffff::%d", n) }

// newLabRig is newRig on a link between two network namespaces. The server listens
// on wildcard sockets and has addresses 1 and 5 in both families; the routers
// share a host that has the others.
func newLabRig(t *testing.T, config string) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{t: t, block: "192.0.2."}
	addresses := func(numbers ...int) (all []string) {
		for _, n := range numbers {
			all = append(all, r.ip(n)+"/24", ipv6(n)+"/64")
		}
		return all
	}
	link := netlab.New(t).Network()
	server, routers := link.Host("server", addresses(1, 5)...), link.Host("routers", addresses(2, 3, 4, 11, 12, 13)...)
	r.routers = machine{routers.Command, routers.Enter}
	r.daemon = machine{server.Command, server.Enter}.serve(t, "", r.expand(config))
	return r
}

func TestServeWithoutArgumentsIsClosedAndAnswers(t *testing.T) {
	r := newLabRig(t, "")
	for _, itr := range []*router{r.router(2), r.routerAt(ipv6(2), ipv6(1))} {
		itr.resolves("203.0.113.7", negative("0.0.0.0/0", 15))
		itr.refused(registration(mapping("203.0.113.0/24", itr.ip)).bytes(), "unknown_prefix")
		itr.dropped(implicitRequest(1), firstPacket, "unknown_subscriber")
	}
}

func TestWildcardSocketsAnswerFromTheAddressAsked(t *testing.T) {
	r := newLabRig(t, leafB()+leafA())
	for _, address := range []func(int) string{r.ip, ipv6} {
		itr, etr := r.routerAt(address(2), address(1)), r.routerAt(address(3), address(1))
		for _, n := range []int{5, 1} {
			itr.resolver, itr.msRLOC = at(address(n), controlPort), at(address(n), dataPort)
			etr.resolver, etr.msRLOC = itr.resolver, itr.msRLOC
			etr.announce("203.0.113.0/24")
			itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))
			itr.tunnel(implicitRequest(uint32(n)), firstPacket)
			etr.delivered(relayedIPv4, firstPacket)
			itr.unsolicited(uint64(n))
		}
	}
}

func TestRelayJoinsEveryPairOfFamilies(t *testing.T) {
	for _, etrAddress := range []string{"192.0.2.3", ipv6(3)} {
		t.Run(etrAddress, func(t *testing.T) {
			// One address in each family, so that the source across families is known.
			r := newLabRig(t, `listen: {relay: ["@1:4341", "[2001:db8:ffff::1]:4341"]}`+"\n"+leafB()+leafA())
			server := r.ip(1)
			if etrAddress == ipv6(3) {
				server = ipv6(1)
			}
			etr := r.routerAt(etrAddress, server)
			etr.announce("203.0.113.0/24", "2001:db8:b::/48")
			for _, itr := range []*router{r.router(2), r.routerAt(ipv6(2), ipv6(1))} {
				checkOuterHeader(itr, etr, relayedIPv4, firstPacket)
				checkOuterHeader(itr, etr, relayedIPv6, hostPacket("2001:db8:b::7"))
			}
		})
	}
}

func TestReplyCrossesFamiliesToTheITRRLOC(t *testing.T) {
	r := newLabRig(t, `listen: {control: ["@1:4342", "[2001:db8:ffff::1]:4342"]}`)
	four, six := r.router(2), r.routerAt(ipv6(2), ipv6(1))
	for asker, listener := range map[*router]*router{four: six, six: four} {
		q := listener.request("10.0.0.1")
		asker.control.send(asker.resolver, q.ecm())
		wantRecords(t, listener.answer(listener.control, q.nonce), negative("0.0.0.0/0", 15))
	}
}

func TestRepliesOverIPv6HoldMore(t *testing.T) {
	r := newLabRig(t, siteWith(tenSlashEight))
	checkReplySize(r.routerAt(ipv6(2), ipv6(1)), r.router(3), 1232)
}

var unsafeAddresses = []string{
	"0.0.0.0", "224.0.0.1", "255.255.255.255", "169.254.7.7", "127.0.0.9",
	"::", "ff02::1", "fe80::1", "::1", "::ffff:127.0.0.9",
}

func TestNoReplyGoesToAnUnsafeITRRLOC(t *testing.T) {
	r := newLabRig(t, "")
	itr := r.router(2)
	for _, address := range unsafeAddresses {
		q := itr.request("10.0.0.1")
		q.itrRLOCs = []string{address}
		itr.refused(q.ecm(), "unsafe_target")
		q.itrRLOCs = []string{address, itr.ip}
		itr.control.send(itr.resolver, q.ecm())
		itr.answer(itr.control, q.nonce)
	}
	r.waitMetric(negativeReplies, len(unsafeAddresses))
}

func TestNothingIsRelayedToAnUnsafeLocator(t *testing.T) {
	r := newLabRig(t, leafB()+leafA())
	itr, etr := r.router(2), r.router(3)
	// The wildcard socket makes a listener of each of the server's addresses.
	for _, address := range append([]string{r.ip(1), r.ip(5), ipv6(5)}, unsafeAddresses...) {
		pair := mapping("203.0.113.0/24", address, etr.ip)
		pair.locators[1].priority = 2
		etr.offer(registration(pair))
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
}

func TestLoopbackLocatorCountsOnlyOverLoopback(t *testing.T) {
	r := newLabRig(t, leafB())
	etr := r.router(3)
	etr.offer(registration(mapping("203.0.113.0/25", "127.0.0.9", etr.ip, "::1")))
	etr.resolves("203.0.113.7", mapping("203.0.113.0/25", etr.ip))

	local, m := r.on.listen(t, at("127.0.0.9", 0)), registration(mapping("203.0.113.128/25", "127.0.0.9"))
	local.send(at("127.0.0.1", controlPort), m.bytes())
	wantRecords(t, acknowledged(t, local.receive().Payload, m), m.records...)
}
