package xtr

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func speaksGPE(c *Config) { c.GPE = true }

func TestHeaderTowardALocator(t *testing.T) {
	rfc9305 := func(c *Config) { c.GPE, c.RFC9305 = true, []netip.Prefix{netip.MustParsePrefix("192.0.2.3/32")} }
	nothing := func(*Config) {}
	for _, c := range []struct {
		name   string
		own    lisp.Version
		theirs lisp.Record
		edit   func(*Config)
		header string
	}{
		{"both versioned", 0x123, mapping(theirPrefix, 0xabc, 3), nothing, "10123abc"},
		{"null source", 0, mapping(theirPrefix, 0xabc, 3), nothing, "10000abc"},
		{"unversioned destination", 0x123, mapping(theirPrefix, 0, 3), nothing, "00000000"},
		{"no g bit", 0x123, mapping(theirPrefix, 0xabc, 3), speaksGPE, "10123abc"},
		{"GPE is off here", 0x123, withGPE(mapping(theirPrefix, 0xabc, 3)), nothing, "10123abc"},
		{"g bit", 0x123, withGPE(mapping(theirPrefix, 0xabc, 3)), speaksGPE, "1423bc01"},
		{"destination's low byte is 0", 0x123, withGPE(mapping(theirPrefix, 0x100, 3)), speaksGPE, "10123100"},
		{"source's low byte is 0", 0x200, withGPE(mapping(theirPrefix, 0xabc, 3)), speaksGPE, "10200abc"},
		{"RFC 9305", 0x123, mapping(theirPrefix, 0xabc, 3), rfc9305, "04000001"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBench(t, versioned(c.own), c.edit)
			b.learn(c.theirs)
			wantHex(t, b.sendTo(theirHost)[0].Payload[:4], c.header)
		})
	}
}

func TestProxiesUseTheNullVersion(t *testing.T) {
	b := newBench(t, versioned(7), func(c *Config) { c.ProxyITR, c.ProxyETRs = true, []netip.Addr{rloc(9)} })
	b.learn(mapping(theirPrefix, 5, 3))
	wantHex(t, b.fromDevice(0, ipPacket("10.9.9.9", theirHost, 0))[0].Payload[:4], "10000005")
	b.answer(b.sendTo("10.0.0.1"), lisp.Record{EID: eid("10.0.0.0/8"), TTL: 15, Action: lisp.NativelyForward})
	sent := b.sendTo("10.0.0.1")
	want(t, "target", sent.targets(), "9:4341")
	wantHex(t, sent[0].Payload[:4], "10007000")
}

func TestDestinationVersion(t *testing.T) {
	for _, c := range []struct {
		name         string
		own          lisp.Version
		header, drop string
		smr          bool
	}{
		{name: "same", own: 69, header: "10000045"},
		{name: "null", own: 69, header: "10005000"},
		{name: "newer", own: 69, header: "10000046", drop: "new_dest_version"},
		{name: "newer by 2048", own: 69, header: "10000845", drop: "new_dest_version"},
		{name: "older", own: 69, header: "10000044", smr: true},
		{name: "older by 2047", own: 69, header: "10000846", smr: true},
		{name: "older across the wrap", own: 1, header: "10000fff", smr: true},
		{name: "unversioned", header: "10000001", drop: "unversioned_mapping"},
		{name: "unversioned and null", header: "10005000"},
		{name: "a nonce is no version", own: 69, header: "90000046"},
		{name: "8 bits, same", own: 0x145, header: "14004501"},
		{name: "8 bits, newer", own: 0x145, header: "14004601", drop: "new_dest_version"},
		{name: "8 bits, older than 256", own: 0x100, header: "1400ff01", smr: true},
		{name: "8 bits, older across the wrap", own: 1, header: "1400ff01", smr: true},
		{name: "8 bits, null", own: 0x145, header: "14000001"},
	} {
		b := newBench(t, versioned(c.own), speaksGPE)
		b.wait(time.Second)
		delivered, sent := b.arrive(c.header + "00000000")
		want(t, c.name+": delivered", delivered, c.drop == "")
		if want(t, c.name+": SMR", len(sent) == 1, c.smr); c.drop != "" {
			b.wantDrops(c.drop, 1)
		}
	}
}

func TestITRThatIgnoresTenSMRsIsCutOff(t *testing.T) {
	b := newBench(t, versioned(8))
	b.wait(time.Second)
	var smrs datagrams
	for range 390 {
		_, sent := b.arrive("10000007 00000000")
		smrs = append(smrs, sent...)
		b.wait(TickInterval)
	}
	want(t, "SMRs in 39 s", smrs.targets(), strings.TrimSpace(strings.Repeat("3:4342 ", 10)))
	wantHex(t, append(smrs[0].Payload[:4:4], smrs[0].Payload[12:]...), "11000001 0001 c6336407 0001 c0000202 00 20 0001 cb007107")
	want(t, "delivered", len(b.delivered), 100)
	delivered, sent := b.arrive("10000007 00000000")
	want(t, "after 30 s more it is told again, but not served", len(sent) == 1 && !delivered, true)
	delivered, _ = b.arrive("10000008 00000000")
	want(t, "with the new version", delivered, true)
}

func TestOldVersionIsDroppedInSilenceAfterTheOldTTL(t *testing.T) {
	b := newBench(t, versioned(7))
	b.wait(time.Minute)
	b.reload(func(c *Config) { versioned(3000)(c); c.Database[0].TTL = 1 })
	b.wait(10*time.Minute - time.Second)
	delivered, _ := b.arrive("10000007 00000000")
	want(t, "before", delivered, true)
	b.wait(time.Second)
	delivered, sent := b.arrive("10000007 00000000")
	want(t, "after", delivered || len(sent) > 0, false)
}

func TestSMRWaitsForTheNewVersionToBeRegistered(t *testing.T) {
	b := newBench(t, versioned(4095, 22), registering, func(c *Config) { c.RLOCs = []netip.Addr{rloc(22), rloc(2)} })
	b.acknowledge(b.wait(TickInterval))
	b.learn(mapping(theirPrefix, 0, 3))
	want(t, "source", b.sendTo(theirHost)[0].Local.Addr(), rloc(22))

	b.reload(versioned(1))
	want(t, "source after its withdrawal", b.sendTo(theirHost)[0].Local.Addr(), rloc(2))
	delivered, sent := b.arrive("10000fff 00000000")
	want(t, "delivered without an SMR", delivered && len(sent) == 0, true)
	b.acknowledge(b.wait(TickInterval))
	_, sent = b.arrive("10000fff 00000000")
	want(t, "then", sent.targets(), "3:4342")
	want(t, "warned", strings.Contains(b.log.String(), "WARN"), false)
}

func TestSourceVersion(t *testing.T) {
	b := newBench(t)
	delivered, sent := b.arrive("10005000 00000000")
	want(t, "one-way traffic passes and asks nothing", delivered && len(sent) == 0, true)
	b.learn(mapping(theirPrefix, 5, 3))
	for _, header := range []string{"10005000", "10000000"} {
		delivered, sent = b.arrive(header + "00000000")
		want(t, header+" passes and asks nothing", delivered && len(sent) == 0, true)
	}
	delivered, sent = b.arrive("10006000 00000000")
	_, again := b.arrive("10006000 00000000")
	want(t, "newer passes and asks once", delivered && len(sent) == 1 && len(again) == 0, true)
	b.answer(sent, mapping(theirPrefix, 6, 3))

	b.wait(2 * time.Second)
	delivered, sent = b.arrive("10005000 00000000")
	want(t, "older, under way", delivered, true)
	b.answer(sent, mapping(theirPrefix, 6, 3))
	b.wait(2 * time.Second)
	b.arrive("10005000 00000000")
	b.wantDrops("old_source_version", 1)
}

func TestChangeWithoutANewVersionWarnsAndSolicits(t *testing.T) {
	for version, warns := range map[lisp.Version]bool{7: true, 0: false} {
		b := newBench(t, versioned(version))
		b.learn(mapping(theirPrefix, 0, 3, 4))
		b.reload(versioned(version))
		want(t, "after no change", b.wait(2*time.Second).targets()+b.log.String(), "")
		b.reload(versioned(version, 22))
		want(t, "SMRs", b.wait(2*time.Second).targets(), "3:4342 4:4342")
		want(t, "warned", strings.Contains(b.log.String(), "the version did not"), warns)
	}
}

func TestProbesRevealAVersionThatTheETRWouldDrop(t *testing.T) {
	for name, etrHas := range map[string]lisp.Record{
		"an older one":                   mapping(theirPrefix, 1, 3),
		"none":                           mapping(theirPrefix, 0, 3),
		"an older one of a wider prefix": mapping("203.0.112.0/23", 1, 3),
	} {
		w := newWorld(newBench(t, probing), []byte{1, 3}, mapping(theirPrefix, 5, 3))
		w.run(5*time.Second, theirHost)
		want(t, name+": Map-Requests while the versions agree", len(w.sent.about(theirHost)), 1)
		w.mappings = []lisp.Record{etrHas}
		w.run(2*time.Second, theirHost)
		want(t, name, w.cache.Lookup(eid(theirHost), w.at(w.clock)).Version, etrHas.Version)
	}
}
