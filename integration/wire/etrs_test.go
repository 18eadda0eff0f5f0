package wire_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestMergeUnitesLocatorsAndEachETRWithdrawsItsOwn(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := rig.New(t, rig.LeafB())
	itr, low, high := r.Router(2), r.Router(3), r.Router(4)
	merge := func(etr *rig.Router, id uint64, content rawlisp.Record) {
		t.Helper()
		etr.Offer(rig.Registration(content).From(id).With(rawlisp.MergeBit | rawlisp.UseTTLBit))
	}
	merge(high, 2, rawlisp.Mapping(eid, high.IP, r.IP(5)))
	merge(low, 1, rawlisp.Mapping(eid, low.IP, r.IP(5)))
	itr.Resolves("203.0.113.7", rawlisp.Mapping(eid, low.IP, high.IP, r.IP(5)))

	high.Told(rawlisp.Mapping(eid, low.IP, high.IP, r.IP(5)))
	merge(high, 2, rawlisp.Mapping(eid, high.IP).WithTTL(0))
	low.Told(rawlisp.Mapping(eid, low.IP, r.IP(5)))
	itr.Resolves("203.0.113.7", rawlisp.Mapping(eid, low.IP, r.IP(5)))
	merge(low, 1, rawlisp.Mapping(eid, low.IP).WithTTL(0))
	itr.Resolves("203.0.113.7", rawlisp.Negative(eid, 1))
	r.WaitMetric("lispms_mappings", 0)
}

func TestETRsOfOneSiteAreKeptApart(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, a, b := r.Router(2), r.Router(3), r.Router(4)
	both := rawlisp.Mapping("203.0.113.0/24", a.IP, b.IP)
	a.Register(rig.Registration(both))
	b.Register(rig.Registration(both))
	b.Register(rig.Registration(both.WithTTL(0)))
	itr.Resolves("203.0.113.7", both)
	udptest.WantNothing(a.Control) // sharing locators is no move
}

func TestRestartedETRLeavesNoDuplicate(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping(eid, etr.IP, r.IP(4))).From(1).With(rawlisp.MergeBit))
	restarted := rawlisp.Mapping(eid, etr.IP, r.IP(5))
	etr.Register(rig.Registration(restarted).From(2).With(rawlisp.MergeBit))
	etr.Resolves("203.0.113.7", restarted)
	etr.Register(rig.Registration(restarted.WithTTL(0)).From(2).With(rawlisp.MergeBit))
	etr.Resolves("203.0.113.7", rawlisp.Negative(eid, 1))
}

func TestDisplacedETRIsNotifiedUntilItAcknowledges(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, prompt, deaf, target := r.Router(2), r.Router(3), r.Router(4), r.Router(5)
	move := func(from *rig.Router, eid string) rawlisp.Message {
		t.Helper()
		from.Announce(eid)
		target.Announce(eid)
		itr.Resolves(eid, rawlisp.Mapping(eid, target.IP))
		notify := rawlisp.ParseNotify(t, from.Control.ReceiveFrom(from.Resolver), rig.KeyB)
		rawlisp.WantRecords(t, rawlisp.Proxied(notify.Records), rawlisp.Mapping(eid, target.IP))
		return notify
	}
	ack := move(prompt, "203.0.113.1/32")
	ack.Kind = rawlisp.TypeNotifyAck
	prompt.Control.Send(prompt.Resolver, ack.Bytes())

	unanswered := move(deaf, "203.0.113.2/32")
	forged := unanswered.Signed(rawlisp.SHA256Key("a guess"))
	forged.Kind = rawlisp.TypeNotifyAck
	deaf.Control.Send(deaf.Resolver, forged.Bytes())

	// The earlier Map-Notify would be repeated before this one.
	if repeat := rawlisp.ParseNotify(t, deaf.Control.ReceiveFrom(deaf.Resolver), rig.KeyB); repeat.Nonce != unanswered.Nonce {
		t.Errorf("the repeat has nonce %#x, want %#x", repeat.Nonce, unanswered.Nonce)
	}
	udptest.WantNothing(prompt.Control)

	prompt.Announce("203.0.113.1/32")
	itr.Resolves("203.0.113.1", rawlisp.Mapping("203.0.113.1/32", prompt.IP))
}

func TestMergeUnitesOnlyTheNewestVersion(t *testing.T) {
	const eid = "203.0.113.0/24"
	r := rig.New(t, rig.LeafB())
	a, b := r.Router(3), r.Router(4)
	a.Register(rig.Registration(rawlisp.Mapping(eid, a.IP).WithVersion(1)).With(rawlisp.MergeBit))
	b.Register(rig.Registration(rawlisp.Mapping(eid, b.IP).WithVersion(2)).With(rawlisp.MergeBit))
	b.Resolves("203.0.113.7", rawlisp.Mapping(eid, b.IP).WithVersion(2))
	a.Told(rawlisp.Mapping(eid, b.IP).WithVersion(2))
	a.Offer(rig.Registration(rawlisp.Mapping(eid, a.IP).WithVersion(2)).With(rawlisp.MergeBit))
	b.Told(rawlisp.Mapping(eid, a.IP, b.IP).WithVersion(2))
	b.Resolves("203.0.113.7", rawlisp.Mapping(eid, a.IP, b.IP).WithVersion(2))
}

func TestSixteenETRsMayShareAPrefix(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	for n := 1; n <= 17; n++ {
		etr := r.Router(10 + n)
		m := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP)).From(uint64(n)).With(rawlisp.MergeBit)
		if n <= 16 {
			etr.Offer(m)
		} else {
			etr.Refused(m.Bytes(), "too_many_etrs")
		}
	}
}

func TestOversizedRegistrationsAreRefused(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	var addresses []string
	for n := range 97 {
		addresses = append(addresses, r.IP(10+n))
	}
	full := rawlisp.Mapping("203.0.113.0/24", addresses[:96]...) // 1152 bytes of locators
	etr.Register(rig.Registration(full))
	etr.Refused(rig.Registration(rawlisp.Mapping("203.0.113.0/24", addresses...)).Bytes(), "too_many_locators")
	var records []rawlisp.Record
	for n := range 14 {
		records = append(records, full.WithEID(fmt.Sprintf("203.0.113.%d/32", n)))
	}
	etr.Refused(rig.Registration(records...).Bytes(), "message_too_large") // over 16 KiB
}

// The shortest lifetime that the wire can ask for is a minute. This test starts
// its clock before it goes parallel, so that the others run meanwhile.
func TestRegistrationsExpireApart(t *testing.T) {
	if testing.Short() {
		t.Skip("waits a minute")
	}
	r := rig.Start(t, rig.LeafB())
	itr, brief, lasting := r.Router(2), r.Router(3), r.Router(4)
	const shared, versioned = "203.0.113.1/32", "203.0.113.2/32"
	start := time.Now()
	brief.Register(rig.Registration(rawlisp.Mapping(shared, brief.IP).WithTTL(1), rawlisp.Mapping(versioned, brief.IP).WithTTL(1).WithVersion(9)).With(rawlisp.MergeBit | rawlisp.UseTTLBit))
	lasting.Offer(rig.Registration(rawlisp.Mapping(shared, lasting.IP).WithTTL(1)).With(rawlisp.MergeBit)) // without T it lives 3 minutes
	itr.Resolves(shared, rawlisp.Mapping(shared, brief.IP, lasting.IP).WithTTL(1))
	older := rawlisp.Mapping(versioned, lasting.IP).WithVersion(8)
	lasting.Outdated(rig.Registration(older), rawlisp.Mapping(versioned, brief.IP).WithTTL(1).WithVersion(9))
	t.Parallel()

	time.Sleep(time.Until(start.Add(58 * time.Second)))
	r.WaitMetric("lispms_mappings", 1)
	if elapsed := time.Since(start); elapsed < 59*time.Second {
		t.Errorf("expired after %v", elapsed)
	}
	lasting.Told(rawlisp.Mapping(shared, lasting.IP).WithTTL(1))
	itr.Resolves(shared, rawlisp.Mapping(shared, lasting.IP).WithTTL(1))
	lasting.Control.Drain() // the server has repeated its Map-Notify if this test's turn came late
	lasting.Register(rig.Registration(older))
	itr.Resolves(versioned, older)
}
