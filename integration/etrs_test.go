package integration_test

import (
	"fmt"
	"testing"
	"time"
)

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

func TestMergeUnitesOnlyTheNewestVersion(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := newRig(t, leafB())
	a, b := r.router(3), r.router(4)
	a.register(registration(mapping(eid, a.ip).withVersion(1)).with(mergeBit))
	b.register(registration(mapping(eid, b.ip).withVersion(2)).with(mergeBit))
	b.resolves("203.0.113.7", mapping(eid, b.ip).withVersion(2))
	a.offer(registration(mapping(eid, a.ip).withVersion(2)).with(mergeBit))
	b.resolves("203.0.113.7", mapping(eid, a.ip, b.ip).withVersion(2))
}

func TestSixteenETRsMayShareAPrefix(t *testing.T) {
	r := newRig(t, leafB())
	for n := 1; n <= 17; n++ {
		etr := r.router(10 + n)
		m := registration(mapping("203.0.113.0/24", etr.ip)).from(uint64(n)).with(mergeBit)
		if n <= 16 {
			etr.offer(m)
		} else {
			etr.refused(m.bytes(), "too_many_etrs")
		}
	}
}

func TestOversizedRegistrationsAreRefused(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
	var addresses []string
	for n := range 97 {
		addresses = append(addresses, r.ip(10+n))
	}
	full := mapping("203.0.113.0/24", addresses[:96]...) // 1152 bytes of locators
	etr.register(registration(full))
	etr.refused(registration(mapping("203.0.113.0/24", addresses...)).bytes(), "too_many_locators")
	var records []record
	for n := range 14 {
		records = append(records, full.withEID(fmt.Sprintf("203.0.113.%d/32", n)))
	}
	etr.refused(registration(records...).bytes(), "message_too_large") // over 16 KiB
}

// The shortest lifetime that the wire can ask for is a minute. This test starts
// its clock before it goes parallel, so that the others run meanwhile.
func TestRegistrationsExpireApart(t *testing.T) {
	if testing.Short() {
		t.Skip("waits a minute")
	}
	r := startRig(t, leafB())
	itr, brief, lasting := r.router(2), r.router(3), r.router(4)
	const shared, versioned = "203.0.113.1/32", "203.0.113.2/32"
	start := time.Now()
	brief.register(registration(mapping(shared, brief.ip).withTTL(1), mapping(versioned, brief.ip).withTTL(1).withVersion(9)).with(mergeBit | useTTLBit))
	lasting.offer(registration(mapping(shared, lasting.ip).withTTL(1)).with(mergeBit)) // without T it lives 3 minutes
	itr.resolves(shared, mapping(shared, brief.ip, lasting.ip).withTTL(1))
	older := mapping(versioned, lasting.ip).withVersion(8)
	lasting.refused(registration(older).bytes(), "stale_version")
	t.Parallel()

	time.Sleep(time.Until(start.Add(58 * time.Second)))
	r.waitMetric("lispms_mappings", 1)
	if elapsed := time.Since(start); elapsed < 59*time.Second {
		t.Errorf("expired after %v", elapsed)
	}
	itr.resolves(shared, mapping(shared, lasting.ip).withTTL(1))
	lasting.register(registration(older))
	itr.resolves(versioned, older)
}
