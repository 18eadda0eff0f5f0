package xtr

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func (ds datagrams) registers() (registers []lisp.MapRegister) {
	for _, d := range ds {
		if m := (lisp.MapRegister{}); m.Decode(d.Payload) == nil {
			registers = append(registers, m)
		}
	}
	return registers
}

func (b *bench) notifyFrom(server byte, key []byte, body lisp.SignedBody) datagrams {
	notify := lisp.MapNotify{SignedBody: body}
	message := notify.AppendTo(nil)
	new(lisp.Signer).Sign(message, &notify.SignedBody, key)
	return b.receive(at(server, lisp.ControlPort), lisp.ControlPort, message)
}

func (b *bench) acknowledge(sent datagrams) {
	for _, m := range sent.registers() {
		b.notifyFrom(1, secret, m.SignedBody)
	}
}

func TestRegisterOnTheWire(t *testing.T) {
	message := newBench(t, registering, versioned(7)).wait(TickInterval)[0].Payload
	wantHex(t, message[:4], "3a000101")
	wantHex(t, message[12:16], "00 02 0020")
	wantHex(t, message[48:len(message)-24], "0000000a 01 19 1000 0007 0001 c6336400 01 64 00 00 0005 0001 c0000202")
	mac := hmac.New(sha256.New, secret)
	mac.Write(slices.Concat(message[:16], make([]byte, 32), message[48:]))
	want(t, "MAC", hmac.Equal(mac.Sum(nil), message[16:48]), true)
}

func manyPrefixes(c *Config) {
	c.Database = nil
	for i := range 200 {
		c.Database = append(c.Database, mapping(fmt.Sprintf("10.0.%d.0/24", i), 0, 2))
	}
}

func TestSilentMapServerGetsOneMessageAtATimeAndAllOnceItAnswers(t *testing.T) {
	b := newBench(t, registering, manyPrefixes)
	b.wait(33 * time.Second)
	sent := b.wait(silentInterval)
	want(t, "messages", len(sent), 1)
	b.acknowledge(sent)
	b.acknowledge(b.wait(TickInterval))
	want(t, "registered", b.Registered(), true)
}

func TestRetriesOfRefusedPrefixesBackOff(t *testing.T) {
	b := newBench(t, registering, manyPrefixes)
	b.acknowledge(b.wait(TickInterval)[1:])
	b.wait(reorderWindow - 2*TickInterval)
	b.acknowledge(b.wait(2 * TickInterval)[1:])
	want(t, "after 6, 14 and 30 s", len(b.wait(53*time.Second)), 3)
}

func TestEachMapServerIsTriedUntilItAcknowledges(t *testing.T) {
	b := newBench(t, registering, func(c *Config) {
		c.MapServers = append(c.MapServers, MapServer{Addr: at(9, lisp.ControlPort), Algorithm: lisp.HMACSHA256HKDF, Secret: []byte("other")})
	})
	first := b.wait(TickInterval)
	b.acknowledge(first[:1])
	retries := b.wait(reorderWindow)
	b.acknowledge(retries.to(at(1, lisp.ControlPort)))
	retries = append(retries.to(at(9, lisp.ControlPort)), b.wait(20*time.Second-reorderWindow)...)
	want(t, "after 1 s and then every 2 s", retries.targets(), strings.TrimSpace(strings.Repeat("9:4342 ", 10)))
	registers := retries.registers()
	want(t, "nonces rise", registers[1].Nonce > registers[0].Nonce, true)
	want(t, "warned once", strings.Count(b.log.String(), "does not acknowledge"), 1)

	b.notifyFrom(9, secret, registers[3].SignedBody)
	b.wantDrops("wrong_key", 1)
	want(t, "registered", b.Registered(), false)
	b.notifyFrom(9, []byte("other"), registers[3].SignedBody)
	want(t, "registered", b.Registered(), true)
	want(t, "until the minute is over", b.wait(40*time.Second).targets(), "1:4342 9:4342")
	b.wait(3 * time.Minute)
	want(t, "registered after three silent minutes", b.Registered(), false)
}

func TestLargeDatabaseIsSplitAndOnlyTheRefusedRecordIsRepeated(t *testing.T) {
	b := newBench(t, registering, func(c *Config) {
		for i := range 99 {
			c.Database = append(c.Database, mapping(fmt.Sprintf("10.0.%d.0/24", i), 0, 2))
		}
	})
	sent := b.wait(TickInterval)
	for i, m := range sent.registers() {
		want(t, "fits 576 bytes", len(sent[i].Payload) <= 548, true)
		if i == 0 {
			m.Records = m.Records[1:]
		}
		b.notifyFrom(1, secret, m.SignedBody)
	}
	want(t, "acknowledged", b.Stats().MapServers[0].Registered, 99)
	again := b.wait(time.Second).registers()
	want(t, "repeated", len(again) == 1 && len(again[0].Records) == 1, true)
}

func TestWithdrawals(t *testing.T) {
	for name, remove := range map[string]func(*bench){
		"stop":               func(b *bench) { b.Withdraw(b.clock) },
		"prefix removed":     func(b *bench) { b.reload(func(c *Config) { c.Database = nil }) },
		"Map-Server removed": func(b *bench) { b.reload(func(c *Config) { c.MapServers = nil }) },
	} {
		b := newBench(t, registering)
		old := b.wait(TickInterval)
		b.acknowledge(old)
		remove(b)
		b.acknowledge(old)
		sent := b.wait(1500 * time.Millisecond)
		if registers := sent.registers(); len(registers) != 2 || registers[1].Records[0].TTL != 0 {
			t.Fatalf("%s: sent %+v", name, registers)
		}
		b.acknowledge(sent)
		want(t, name+": settled", b.Registered(), true)
		b.acknowledge(b.wait(time.Second))
		want(t, name+": afterwards", b.wait(2*time.Minute).targets(), "")
	}
}

func TestMoveIsAcknowledged(t *testing.T) {
	b := newBench(t, registering)
	move := lisp.SignedBody{Nonce: 5, Auth: lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}, Records: []lisp.Record{mapping("198.51.100.0/25", 0, 9)}}
	want(t, "from a stranger", b.notifyFrom(66, secret, move).targets(), "")
	wantHex(t, b.notifyFrom(1, secret, move)[0].Payload[:12], "50000001 0000000000000005")
}

func TestETRAnswersForItsOwnEIDsOnly(t *testing.T) {
	b := newBench(t, versioned(7, 22))
	ask := func(flags, itr, host string) datagrams {
		request := unhex(flags + "000001 0102030405060708 0000 0001" + itr + "00 20 0001" + host)
		if flags == "10" {
			ecm := lisp.Encapsulate(request, eid(ourHost), at(3, 6000))
			request = ecm.AppendTo(nil)
		}
		return b.receive(at(1, lisp.ControlPort), lisp.ControlPort, request)
	}
	const answer = "000001 0102030405060708 0000000a 02 19 1000 0007 0001 c6336400 0264 0000 %s 0001 c0000202 0164 0000 0001 0001 c0000216"
	sent := ask("10", "c0000203", "c6336407")
	want(t, "target", sent.targets(), "3:6000")
	wantHex(t, sent[0].Payload, "20"+fmt.Sprintf(answer, "0005"))
	wantHex(t, ask("12", "c0000203", "c6336407")[0].Payload, "28"+fmt.Sprintf(answer, "0007"))

	ask("10", "c0000203", "c63364ff")
	b.wantDrops("not_our_eid", 1)
	ask("10", "7f000001", "c6336407")
	ask("10", "e0000001", "c6336407")
	b.wantDrops("no_itr_rloc", 2)
	for range time.Second / replyCost {
		ask("10", "c0000203", "c6336407")
	}
	b.wantDrops("rate_limited", 2)
}

func TestAnswerHidesNoMoreSpecific(t *testing.T) {
	for count, answer := range map[int]string{3: "10.0.0.0/8 4", 100: "10.128.0.0/9 1"} {
		b := newBench(t, func(c *Config) {
			c.Database = []lisp.Record{mapping("10.0.0.0/8", 0, 2)}
			for i := range count {
				c.Database = append(c.Database, mapping(fmt.Sprintf("10.0.%d.0/24", i), 0, 22))
			}
		})
		var reply lisp.MapReply
		sent := b.receive(at(3, 6000), lisp.ControlPort, unhex("10000001 0102030405060708 0000 0001 c0000203 00 20 0001 0ac80001"))
		want(t, "error", reply.Decode(sent[0].Payload), nil)
		want(t, "answer", fmt.Sprint(reply.Records[0].EID, len(reply.Records)), answer)
	}
}
