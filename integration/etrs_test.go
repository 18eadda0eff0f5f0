package integration_test

import "testing"

func TestMergeUnitesLocatorsAndEachETRWithdrawsItsOwn(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := newRig(t, leafB())
	itr, low, high := r.router(2), r.router(3), r.router(4)
	merge := func(etr *router, id uint64, content record) {
		t.Helper()
		etr.offer(registration(content).from(id).with(mergeBit | useTTLBit))
	}
	merge(high, 2, mapping(eid, high.ip, r.ip(5)))
	merge(low, 1, mapping(eid, low.ip, r.ip(5)))
	itr.resolves("203.0.113.7", mapping(eid, low.ip, high.ip, r.ip(5)))

	merge(high, 2, mapping(eid, high.ip).withTTL(0))
	itr.resolves("203.0.113.7", mapping(eid, low.ip, r.ip(5)))
	merge(low, 1, mapping(eid, low.ip).withTTL(0))
	itr.resolves("203.0.113.7", negative(eid, 1))
	r.waitMetric("lispms_mappings", 0)
}

func TestETRsOfOneSiteAreKeptApart(t *testing.T) {
	r := newRig(t, leafB())
	itr, a, b := r.router(2), r.router(3), r.router(4)
	both := mapping("203.0.113.0/24", a.ip, b.ip)
	a.register(registration(both))
	b.register(registration(both))
	b.register(registration(both.withTTL(0)))
	itr.resolves("203.0.113.7", both)
	wantNothing(a.control) // sharing locators is no move
}

func TestRestartedETRLeavesNoDuplicate(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := newRig(t, leafB())
	etr := r.router(3)
	etr.register(registration(mapping(eid, etr.ip, r.ip(4))).from(1).with(mergeBit))
	restarted := mapping(eid, etr.ip, r.ip(5))
	etr.register(registration(restarted).from(2).with(mergeBit))
	etr.resolves("203.0.113.7", restarted)
	etr.register(registration(restarted.withTTL(0)).from(2).with(mergeBit))
	etr.resolves("203.0.113.7", negative(eid, 1))
}

func TestDisplacedETRIsNotifiedUntilItAcknowledges(t *testing.T) {
	r := newRig(t, leafB())
	itr, prompt, deaf, target := r.router(2), r.router(3), r.router(4), r.router(5)
	move := func(from *router, eid string) message {
		t.Helper()
		from.announce(eid)
		target.announce(eid)
		itr.resolves(eid, mapping(eid, target.ip))
		notify := parseNotify(t, from.control.receiveFrom(from.resolver), keyB)
		wantRecords(t, proxied(notify.records), mapping(eid, target.ip))
		return notify
	}
	ack := move(prompt, "203.0.113.1/32")
	ack.kind = typeNotifyAck
	prompt.control.send(prompt.resolver, ack.bytes())

	unanswered := move(deaf, "203.0.113.2/32")
	forged := unanswered.signed(sha256Key("a guess"))
	forged.kind = typeNotifyAck
	deaf.control.send(deaf.resolver, forged.bytes())

	// The earlier Map-Notify would be repeated before this one.
	if repeat := parseNotify(t, deaf.control.receiveFrom(deaf.resolver), keyB); repeat.nonce != unanswered.nonce {
		t.Errorf("the repeat has nonce %#x, want %#x", repeat.nonce, unanswered.nonce)
	}
	wantNothing(prompt.control)

	prompt.announce("203.0.113.1/32")
	itr.resolves("203.0.113.1", mapping("203.0.113.1/32", prompt.ip))
}
