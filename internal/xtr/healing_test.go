package xtr

import (
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func TestITRIsNotCutOffWhileTheNewVersionIsUnregistered(t *testing.T) {
	b := newBench(t, versioned(7), registering)
	b.acknowledge(b.wait(TickInterval))
	b.reload(versioned(8))
	var registers datagrams
	for range 20 {
		b.arrive("10000007 00000000")
		registers = append(registers, b.wait(time.Second)...)
	}
	want(t, "delivered", len(b.delivered), 20)
	b.acknowledge(registers)
	_, sent := b.arrive("10000007 00000000")
	want(t, "SMR once registered", sent.targets(), "3:4342")
}

func TestOneDeadMapServerDelaysSMRsByASecond(t *testing.T) {
	b := newBench(t, versioned(8), registering, func(c *Config) {
		c.MapServers = append(c.MapServers, MapServer{Addr: at(9, lisp.ControlPort), Algorithm: lisp.HMACSHA256, Secret: secret})
	})
	b.acknowledge(b.wait(TickInterval)[:1])
	b.wait(time.Second)
	_, sent := b.arrive("10000007 00000000")
	want(t, "SMR", sent.targets(), "3:4342")
}

func TestNotifyWithANonceThatWasNeverSentAcknowledgesNothing(t *testing.T) {
	b := newBench(t, registering)
	b.wait(TickInterval)
	move := lisp.SignedBody{Nonce: 5, Auth: lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}, Records: []lisp.Record{mapping("198.51.100.0/25", 0, 9)}}
	want(t, "Map-Notify-Ack", b.notifyFrom(1, secret, move).targets(), "1:4342")
	want(t, "registered", b.Registered(), false)
}

func TestSolicitationOutlivesTheRequestUnderWay(t *testing.T) {
	b := newBench(t)
	b.learn(mapping(theirPrefix, 0, 3))
	smr := unhex("11000001 0102030405060708 0001 cb007107 0001 c0000203 00 20 0001 c6336407")
	sent := b.receive(at(3, lisp.ControlPort), lisp.ControlPort, smr)
	b.receive(at(3, lisp.ControlPort), lisp.ControlPort, smr)
	b.answer(sent, mapping(theirPrefix, 0, 3))
	want(t, "the answer may be older than the second SMR", b.wait(time.Second).targets(), "1:4342")
}

func TestITRWithTheVersionOfAnotherOfOurPrefixesIsTold(t *testing.T) {
	cover, part := mapping("198.51.100.0/25", 100, 2), mapping("198.51.100.0/28", 5, 2)
	database := func(records ...lisp.Record) func(*Config) { return func(c *Config) { c.Database = records } }
	for _, c := range []struct {
		name, header  string
		before, after func(*Config)
	}{
		{"more-specific added", "10000064", database(cover), database(cover, part)},
		{"more-specific removed", "100000c8", database(cover, mapping("198.51.100.0/28", 200, 2)), database(cover)},
	} {
		b := newBench(t, c.before)
		b.wait(time.Hour)
		b.reload(c.after)
		b.wait(time.Second)
		delivered, sent := b.arrive(c.header + "00000000")
		want(t, c.name+": delivered", delivered, true)
		want(t, c.name+": SMR", sent.targets(), "3:4342")
	}
}

func TestFragmentOfOurOwnIPv6DatagramIsALoop(t *testing.T) {
	packet := ipPacket("2001:db8::2", "2001:db8::3", 0)
	fragment := slices.Concat(packet[:40], unhex("11 00 0001 00000001"), packet[40:])
	fragment[5], fragment[6] = 16, 44
	want(t, "UDP", isLISP(fragment), true)
	fragment[40] = 6
	want(t, "TCP", isLISP(fragment), false)
}
