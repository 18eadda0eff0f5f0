package xtr

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func TestWithoutAssistanceAMissIsDroppedAndAskedOnceASecond(t *testing.T) {
	b := newBench(t)
	first := b.sendTo(theirHost)
	want(t, "first packet", first.targets(), "1:4342")
	request := first[0].Payload[4+20+8:]
	wantHex(t, append(request[:4:4], request[12:]...), "10000001 0001 c6336407 0001 c0000202 00 20 0001 cb007107")
	want(t, "second packet", b.sendTo(theirHost).targets(), "")
	b.wantDrops("cache_miss", 2)

	b.answer(first, mapping(theirPrefix, 0, 3))
	sent := b.sendTo(theirHost)
	want(t, "third packet", sent.targets(), "3:4341")
	wantHex(t, sent[0].Payload[:8], "00000000 00000000")
}

func TestTenRequestsTakeTurnsAtTheResolversAndThenPause(t *testing.T) {
	b := newBench(t, func(c *Config) { c.MapResolvers = append(c.MapResolvers, at(9, lisp.ControlPort)) })
	var sent datagrams
	for range 38 {
		sent = append(append(sent, b.sendTo(theirHost)...), b.wait(time.Second)...)
	}
	want(t, "in 38 s", sent.about(theirHost).targets(), strings.TrimSpace(strings.Repeat("1:4342 9:4342 ", 5)))
	b.wait(2 * time.Second)
	want(t, "after the pause, at the resolver that was tried last", b.sendTo(theirHost).targets(), "9:4342")
}

func TestAssistedMissGoesToTheRelayUntilItsReply(t *testing.T) {
	b := newBench(t, assisted)
	first, second := b.sendTo(theirHost), b.sendTo(theirHost)
	want(t, "targets", first.targets()+" "+second.targets(), "1:4341 1:4341")
	want(t, "flags", first[0].Payload[0], 0xa0)
	want(t, "nonce", second.dataNonce(), first.dataNonce())

	b.receive(at(1, lisp.DataPort), lisp.ReplyPort, replyWith(first.dataNonce(), mapping(theirPrefix, 0, 3), mapping("10.0.0.0/8", 0, 66)))
	want(t, "after the reply", b.sendTo(theirHost).targets(), "3:4341")
	want(t, "later", b.wait(time.Minute).targets(), "")
	if cache := b.Cache(b.clock); len(cache) != 1 || cache[0].Source != "relay" {
		t.Errorf("the map-cache is %+v", cache)
	}
}

func TestForgedUnsolicitedReplyChangesNothing(t *testing.T) {
	for _, c := range []struct {
		reason, prefix string
		from           byte
		port           uint16
		nonceChange    uint64
		delay          time.Duration
	}{
		{reason: "unknown_nonce", prefix: theirPrefix, from: 1, port: lisp.ReplyPort, nonceChange: 1},
		{reason: "unknown_nonce", prefix: theirPrefix, from: 1, port: lisp.ReplyPort, nonceChange: 1 << 40},
		{reason: "unknown_nonce", prefix: theirPrefix, from: 1, port: lisp.ControlPort},
		{reason: "wrong_source", prefix: theirPrefix, from: 66, port: lisp.ReplyPort},
		{reason: "not_covering", prefix: "203.0.113.128/25", from: 1, port: lisp.ReplyPort},
		{reason: "not_covering", prefix: "[1]" + theirPrefix, from: 1, port: lisp.ReplyPort},
		{reason: "late_reply", prefix: theirPrefix, from: 1, port: lisp.ReplyPort, delay: replyWindow + TickInterval},
	} {
		b := newBench(t, assisted)
		nonce := b.sendTo(theirHost).dataNonce()
		b.wait(c.delay)
		b.receive(at(c.from, lisp.DataPort), c.port, replyWith(nonce^c.nonceChange, mapping(c.prefix, 0, 66)))
		b.wantDrops(c.reason, 1)
		want(t, c.reason+": entries", len(b.Cache(b.clock)), 0)
	}
}

func TestScanCannotStopTheRelayingOfFirstPackets(t *testing.T) {
	b := newBench(t, assisted)
	const hosts = 3 * pendingSets * pendingWays
	for i := range hosts {
		b.sendTo(fmt.Sprintf("10.0.%d.%d", i>>8, i&255))
	}
	want(t, "relayed", b.Stats().Packets["relay"], hosts)
	b.wait(20 * time.Second)
	b.pending.each(func(q *query) { t.Fatalf("%v is still pending", q.eid) })
}

func TestEntryInUseIsRefreshedAndAnIdleOneExpires(t *testing.T) {
	b := newBench(t)
	b.learn(mapping(theirPrefix, 0, 3))
	b.wait(9 * time.Minute)
	sent := b.sendTo(theirHost)
	want(t, "near expiry", sent.targets(), "1:4342 3:4341")
	want(t, "query", sent.requests()[0].Queries[0].EID, eid(theirHost))
	want(t, "s bit", sent.requests()[0].Solicited, false)
	b.answer(sent, mapping(theirPrefix, 0, 4))
	b.wait(5 * time.Minute)
	want(t, "refreshed", b.sendTo(theirHost).targets(), "4:4341")
	b.wait(5 * time.Minute)
	want(t, "entries and locators left", b.Stats().CacheEntries+len(b.cache.peers), 0)
}

// Whatever is evicted or expires, a hit must be the longest match of the mapping system.
func TestCacheNeverAnswersWithACoveringPrefix(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	address := func() lisp.EID {
		return lisp.AddrEID(0, netip.AddrFrom4([4]byte{10, 0, byte(random.IntN(16)), byte(random.IntN(256))}))
	}
	all := map[lisp.EID]lisp.Record{}
	for range 60 {
		prefix := address().Truncate(23 + random.IntN(5))
		record := mapping(prefix.String(), 0, 3)
		record.TTL = uint32(random.IntN(4))
		all[prefix] = record
	}
	var c mapCache
	c.init()
	const limit = 25
	hits := 0
	for now := time.Hour; now < 3*time.Hour; now += time.Second {
		host, best := address(), lisp.EID{}
		for prefix := range all {
			if prefix.Contains(host) && prefix.Bits() > best.Bits() {
				best = prefix
			}
		}
		if e := c.Lookup(host, now); e != nil {
			hits++
			want(t, host.String(), e.EID, best)
		} else if best.IsValid() {
			var reply []lisp.Record
			for prefix, record := range all {
				if best.Contains(prefix) {
					reply = append(reply, record)
				}
			}
			c.install(host, reply, fromReply, now, limit)
		}
		c.Sweep(now)
		want(t, "within the limit", c.Tree().Len() <= limit, true)
	}
	want(t, "there were hits and evictions", hits > 1000 && c.Evictions > 100, true)
}

func TestSolicitationAsksTheMappingSystemAndIsNeverLost(t *testing.T) {
	b := newBench(t)
	smr := unhex("11000001 0102030405060708 0001 cb007107 0001 c0000203 00 20 0001 c6336407")
	want(t, "without an entry", b.receive(at(3, lisp.ControlPort), lisp.ControlPort, smr).targets(), "")
	b.learn(mapping(theirPrefix, 0, 3))
	sent := b.receive(at(3, lisp.ControlPort), lisp.ControlPort, smr)
	want(t, "with one", sent.targets(), "1:4342")
	want(t, "s bit", sent.requests()[0].Solicited, true)
	b.answer(sent, mapping(theirPrefix, 0, 4))
	want(t, "again at once", b.receive(at(3, lisp.ControlPort), lisp.ControlPort, smr).targets(), "")
	want(t, "a second later", b.wait(time.Second).targets(), "1:4342")
}

func TestGleaning(t *testing.T) {
	gleaning := func(c *Config) { c.Gleaning = true }
	for _, c := range []struct {
		name, header, wayBack string
		edit                  func(*Config)
	}{
		{"off by default", "00000000 00000000", "1:4342", func(*Config) {}},
		{"G forbids it", "04000001 00000000", "1:4342", gleaning},
		{"G beside a nonce", "a4abcdef 00000000", "1:4342", gleaning},
		{"direct", "00000000 00000000", "3:4341", gleaning},
	} {
		b := newBench(t, c.edit)
		delivered, _ := b.arrive(c.header)
		want(t, c.name+": delivered", delivered, true)
		want(t, c.name, b.sendTo(theirHost).targets(), c.wayBack)
	}
	b := newBench(t, gleaning)
	_, check := b.arrive("00000000 00000000")
	want(t, "listed", b.Cache(b.clock)[0].Source, "gleaned")
	b.answer(check, mapping(theirPrefix, 0, 4))
	b.arrive("00000000 00000000")
	want(t, "verified", b.sendTo(theirHost).targets(), "4:4341")
}
