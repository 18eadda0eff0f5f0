package xtr

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

func subscribing(c *Config) { c.Subscribe = &subscribe.Key{ID: 3, Secret: secret} }

// signed fills in the MAC of a Map-Notify or its Ack (RFC 9301 §5.6).
func signed(message, key []byte) []byte {
	clear(message[16:48])
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	copy(message[16:], mac.Sum(nil))
	return message
}

func publication(nonce uint64, key []byte, records ...lisp.Record) []byte {
	m := lisp.MapNotify{SignedBody: lisp.SignedBody{Nonce: nonce, Records: records, Auth: lisp.Auth{KeyID: 3, Algorithm: lisp.HMACSHA256, Length: 32}}}
	return signed(m.AppendTo(nil), key)
}

func (b *bench) publish(nonce uint64, records ...lisp.Record) datagrams {
	return b.receive(at(1, lisp.ControlPort), lisp.ControlPort, publication(nonce, secret, records...))
}

// subscriptions lists requests such as "+203.0.113.0/24@1", with a minus for unsubscribing.
func (ds datagrams) subscriptions() string {
	var all []string
	for i, d := range ds {
		for _, m := range ds[i : i+1].requests() {
			if sign := map[bool]string{true: "+", false: "-"}[m.ITRRLOCs[0].IsValid()]; m.Queries[0].Subscribe && m.HasIdentity {
				all = append(all, fmt.Sprintf("%s%v@%d", sign, m.Queries[0].EID, d.Remote.Addr().As4()[3]))
			}
		}
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

// subscribed caches records, the first of which is their prefix, and returns the subscription's nonce.
func (b *bench) subscribed(records ...lisp.Record) uint64 {
	b.t.Helper()
	b.learn(records...)
	sent := b.wait(TickInterval)
	want(b.t, "requests", sent.subscriptions(), "+"+theirPrefix+"@1")
	nonce := sent.requests()[0].Nonce
	want(b.t, "acknowledgement", b.publish(nonce, records...).targets(), "1:4342")
	want(b.t, "confirmed", b.Stats().Subscriptions, 1)
	return nonce
}

func TestPublicationsAreCheckedAndAcknowledged(t *testing.T) {
	b := newBench(t, subscribing)
	nonce := b.subscribed(mapping(theirPrefix, 0, 3))

	moved := publication(nonce+1, secret, mapping(theirPrefix, 0, 4))
	ack := signed(append([]byte{0x50}, moved[1:]...), secret)
	for range 2 {
		wantHex(t, b.receive(at(1, lisp.ControlPort), lisp.ControlPort, slices.Clone(moved))[0].Payload, fmt.Sprintf("%x", ack))
		want(t, "after the move", b.sendTo(theirHost).targets(), "4:4341")
		want(t, "installed", b.Stats().Learned["subscription"], 2)
	}
	want(t, "answer to a replay", b.publish(nonce, mapping(theirPrefix, 0, 3)).targets(), "")
	b.wantDrops("replayed", 1)
	b.receive(at(1, lisp.ControlPort), lisp.ControlPort, publication(nonce+2, []byte("other"), mapping(theirPrefix, 0, 5)))
	b.wantDrops("wrong_key", 1)
	want(t, "after both", b.sendTo(theirHost).targets(), "4:4341")
	want(t, "requests", len(b.wait(5*time.Second).requests()), 0)

	b.publish(nonce+3, mapping(theirPrefix, 0, 6))
	want(t, "after a gap", b.wait(TickInterval).subscriptions(), "+"+theirPrefix+"@1")
}

func TestPublishedPrefixHidesNothing(t *testing.T) {
	b := newBench(t, subscribing)
	nonce := b.subscribed(mapping(theirPrefix, 0, 3), mapping("203.0.113.128/25", 0, 4))
	b.publish(nonce+1, mapping(theirPrefix, 0, 5))
	b.publish(nonce+2, mapping("203.0.113.9/32", 0, 6))
	b.publish(nonce+3, mapping("203.0.0.0/16", 0, 7))
	for host, target := range map[string]string{theirHost: "5:4341", "203.0.113.200": "4:4341", "203.0.113.9": "6:4341", "203.0.1.1": "1:4342"} {
		want(t, host, b.sendTo(host).targets(), target)
	}
	b.publish(nonce+4, lisp.Record{EID: eid("203.0.113.128/25")})
	want(t, "withdrawn", b.sendTo("203.0.113.200").targets(), "1:4342")
}

// subscribeAndWithdraw withdraws their prefix less than a second after it was learned.
func (b *bench) subscribeAndWithdraw() {
	b.t.Helper()
	nonce := b.wait(TickInterval).requests()[0].Nonce
	b.publish(nonce, mapping(theirPrefix, 0, 3))
	b.publish(nonce+1, lisp.Record{EID: eid(theirPrefix)})
}

func TestMissJustAfterAWithdrawalAsksTheRelayAgain(t *testing.T) {
	b := newBench(t, subscribing, assisted)
	relayAnswers := func(miss datagrams, rloc byte) {
		t.Helper()
		want(t, "the miss", miss.targets(), "1:4341")
		want(t, "its flags, N and E", miss[0].Payload[0], 0xa0)
		b.receive(at(1, lisp.DataPort), lisp.ReplyPort, replyWith(miss.dataNonce(), mapping(theirPrefix, 0, rloc)))
	}
	relayAnswers(b.sendTo(theirHost), 3)
	b.subscribeAndWithdraw()
	relayAnswers(b.sendTo(theirHost), 4)
	want(t, "the next packet", b.sendTo(theirHost).targets(), "4:4341")
}

func TestWithdrawalKeepsMapRequestsASecondApart(t *testing.T) {
	b := newBench(t, subscribing)
	b.answer(b.sendTo(theirHost), mapping(theirPrefix, 0, 3))
	b.subscribeAndWithdraw()
	want(t, "at once", b.sendTo(theirHost).targets(), "")
	b.wait(time.Second)
	want(t, "a second later", b.sendTo(theirHost).targets(), "1:4342")
}

func TestSubscriptionsFollowTheCache(t *testing.T) {
	b := newBench(t, subscribing, func(c *Config) { c.MaxCache = 1 })
	nonce := b.subscribed(mapping(theirPrefix, 0, 3))
	b.answer(b.sendTo("203.0.114.1"), mapping("203.0.114.0/24", 0, 4))
	sent := b.wait(TickInterval)
	want(t, "after an eviction", sent.subscriptions(), "+203.0.114.0/24@1 -"+theirPrefix+"@1")
	b.publish(nonce+1, mapping(theirPrefix, 0, 5))
	want(t, "a late publication", b.Stats().Learned["subscription"], 1)
	for _, m := range sent.requests() {
		b.publish(m.Nonce, mapping(m.Queries[0].EID.String(), 0, 4))
	}
	b.Withdraw(b.clock)
	sent = b.wait(TickInterval)
	want(t, "on a stop", sent.subscriptions(), "-203.0.114.0/24@1")
	want(t, "done too soon", b.Unsubscribed(), false)
	b.publish(sent.requests()[0].Nonce, mapping("203.0.114.0/24", 0, 4))
	want(t, "done", b.Unsubscribed(), true)
}

func TestRenewalsDoNotKeepAnIdleEntry(t *testing.T) {
	b := newBench(t, subscribing)
	last, renewals := b.subscribed(mapping(theirPrefix, 0, 3)), 0
	for range 11 * 60 {
		for _, m := range b.wait(time.Second).requests() {
			want(t, "the nonce rises", m.Nonce > last, true)
			last, renewals = m.Nonce, renewals+1
			b.publish(m.Nonce, mapping(theirPrefix, 0, 3))
		}
	}
	want(t, "renewed", renewals >= 4, true)
	want(t, "entries", b.Stats().CacheEntries, 0)
	want(t, "unsubscribed", b.Unsubscribed(), true)
}

func TestRefusedSubscriptionStillResolves(t *testing.T) {
	b := newBench(t, subscribing)
	b.learn(mapping(theirPrefix, 0, 3))
	b.answer(b.wait(TickInterval), lisp.Record{EID: eid(theirPrefix), TTL: 1, Action: lisp.DropPolicyDenied})
	want(t, "target", b.sendTo(theirHost).targets(), "3:4341")
	want(t, "logged", strings.Contains(b.log.String(), "policy does not allow"), true)
	want(t, "soon after", b.wait(time.Minute).subscriptions(), "")
	want(t, "later", b.wait(time.Minute).subscriptions(), "+"+theirPrefix+"@1")
}

func TestSubscriptionsMoveWithTheResolver(t *testing.T) {
	b := newBench(t, subscribing, func(c *Config) { c.MapResolvers = append(c.MapResolvers, at(9, lisp.ControlPort)) })
	b.subscribed(mapping(theirPrefix, 0, 3))
	b.sendTo("203.0.114.1") // which goes unanswered
	want(t, "on silence", b.wait(3500*time.Millisecond).subscriptions(), strings.ReplaceAll("+P@1 +P@1 +P@9 -P@1", "P", theirPrefix))
	b.reload(func(c *Config) { c.MapResolvers = append(c.MapResolvers[:0:0], at(8, lisp.ControlPort)) })
	want(t, "on a reload", b.wait(TickInterval).subscriptions(), "+"+theirPrefix+"@8")
}
