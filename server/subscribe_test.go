package server

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// keepingPublisher keeps what it is given.
type keepingPublisher struct {
	requests []*SubscriptionRequest
	acks     []Ack
}

func (p *keepingPublisher) Take(r *SubscriptionRequest) bool {
	p.requests = append(p.requests, r)
	return true
}

func (p *keepingPublisher) Acknowledge(ack Ack) bool {
	p.acks = append(p.acks, ack)
	return true
}

// withSubscriber lets router 2 subscribe in instance 0.
func (b *bench) withSubscriber() *keepingPublisher {
	publisher := new(keepingPublisher)
	b.cfg.Publisher = publisher
	e := b.cfg.Authority.Policy().Edit()
	err := e.PutSubscriber(authz.Subscriber{
		Name:   "a",
		RLOCs:  []netip.Prefix{netip.PrefixFrom(router(2).Addr(), 32)},
		PubSub: &authz.PubSub{Keys: []authz.Key{{Secret: secret}}},
	})
	if err != nil {
		b.t.Fatal(err)
	}
	b.cfg.Authority.SetPolicy(e.Commit())
	return publisher
}

// subscription is a Map-Request with the I and N bits (RFC 9437 §4).
func subscription(itrRLOC string) []byte {
	const identity = "0102030405060708090a0b0c0d0e0f10 0000000000000000"
	return unhex("10100001 0000000000000009 0000" + itrRLOC + "8018" + prefixHex + identity)
}

func TestITRRLOCOfAFIZeroUnsubscribesEvenFromASiteThatTakesNoSubscriptions(t *testing.T) {
	b := newBench(t)
	publisher := b.withSubscriber()
	b.changeSite(func(s *authz.Site) { s.NoSubscriptions = true })
	for _, from := range []byte{2, 9} {
		b.handle(lisp.Datagram{Payload: subscription("0000"), Remote: router(from), Local: router(1)})
	}
	b.wantOnlyDrop(authz.UnknownSubscriber)
	if len(publisher.requests) != 1 {
		t.Fatalf("took %v", publisher.requests)
	}
	r := publisher.requests[0]
	toSource := slices.Equal(r.ITRRLOCs, []netip.Addr{router(2).Addr()})
	if !r.Unsubscribe || r.Nonce != 9 || r.Queries[0].EID != prefix || !toSource {
		t.Errorf("took %+v", r)
	}
}

func TestSubscriberMayAcknowledgeWithItsSitesKey(t *testing.T) {
	b := newBench(t)
	publisher := b.withSubscriber()
	siteKey := authz.Secret("of the site")
	b.setKey(siteKey)
	for _, records := range [][]lisp.Record{nil, {{EID: prefix}}} {
		ack := lisp.MapNotify{Ack: true}
		ack.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}
		ack.Records = records
		message := ack.AppendTo(nil)
		new(lisp.Signer).Sign(message, &ack.SignedBody, siteKey)
		b.handle(lisp.Datagram{Payload: message, Remote: router(2)})
	}
	stats := b.Stats()
	if stats.IdleAcks != 2 || stats.Drops[authz.WrongAckKey] != 0 || len(publisher.acks) != 0 {
		t.Errorf("%+v; the Publisher got %v", stats, publisher.acks)
	}
}

// Whatever is sent, the Publisher gets only what the policy allows and the subscriber's key has signed.
func FuzzSubscriptions(f *testing.F) {
	f.Add(subscription("0001 c0000202"), true, false)
	f.Add(subscription("0001 c0000209"), true, false)
	f.Add(subscription("0000"), false, false)
	ack := unhex("50000001 0000000000000009 0002 0010 00000000000000000000000000000000" + recordHex(prefixHex, rlocHex))
	f.Add(ack, true, true)
	f.Add(ack, true, false)
	b := newBench(f)
	b.mapTo(prefix.String(), 3, 1, true)
	publisher := b.withSubscriber()
	f.Fuzz(func(t *testing.T, message []byte, fromSubscriber, sign bool) {
		*publisher = keepingPublisher{}
		d := lisp.Datagram{Payload: slices.Clone(message), Remote: router(9), Local: router(1)}
		if fromSubscriber {
			d.Remote = router(2)
		}
		var m lisp.MapNotify
		if sign && m.Decode(d.Payload) == nil {
			new(lisp.Signer).Sign(d.Payload, &m.SignedBody, secret)
		}
		b.handle(d)
		if b.Stats().Drops[authz.InternalError] > 0 {
			t.Fatal("the message caused a panic")
		}
		if len(publisher.acks) > 0 && (!sign || !fromSubscriber) {
			t.Errorf("took %+v", publisher.acks)
		}
		for _, r := range publisher.requests {
			wrong := func(q lisp.Query) bool { return !q.Subscribe || !q.EID.IsValid() || q.EID.Instance() != 0 }
			ownAddress := slices.Equal(r.ITRRLOCs, []netip.Addr{router(2).Addr()})
			safePort := r.Port != 0 && r.Port != lisp.DataPort
			rightQueries := len(r.Queries) > 0 && !slices.ContainsFunc(r.Queries, wrong)
			if !fromSubscriber || !ownAddress || !safePort || !rightQueries {
				t.Errorf("took %+v", r)
			}
		}
	})
}
