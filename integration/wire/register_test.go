package wire_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestEveryMACFormIsAnsweredInKind(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	n := 0
	for _, form := range []struct {
		algorithm byte
		length    int
	}{{1, 12}, {1, 20}, {2, 16}, {2, 32}, {3, 16}, {3, 32}} {
		for _, skipTrailer := range []bool{false, true} {
			n++
			host := rawlisp.Mapping(fmt.Sprintf("203.0.113.%d/32", n), etr.IP)
			key := rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: form.algorithm, MACLength: form.length, SkipTrailer: skipTrailer}
			etr.Register(rig.Registration(host).From(1).Signed(key))
			etr.Register(rig.Registration(host).Signed(key))
			etr.Resolves(host.EID, host)
		}
	}
	r.WaitMetric("lispms_map_registers_total", 2*n)
	r.WaitMetric("lispms_map_notifies_total", 2*n)
	r.WaitMetric("lispms_mappings", n)
}

func TestWeakOrWrongAuthenticationIsRefused(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	m := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP)).From(1)
	for _, c := range []struct {
		key    rawlisp.Signing
		reason string
	}{
		{rawlisp.Signing{}, "unauthenticated"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 1}, "unsupported_mac"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 1, MACLength: 11}, "unsupported_mac"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 2, MACLength: 1}, "unsupported_mac"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 2, MACLength: 12}, "unsupported_mac"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 4, MACLength: 32}, "unsupported_mac"},
		{rawlisp.Signing{Secret: rig.KeyB.Secret, KeyID: 1, Algorithm: 2, MACLength: 32}, "unknown_key_id"},
		{rawlisp.SHA256Key("a guess"), "wrong_key"},
	} {
		etr.Refused(m.Signed(c.key).Bytes(), c.reason)
	}
	// A bit changed in the nonce, the MAC, the record TTL and the site-ID.
	for _, offset := range []int{4, 47, 51, len(m.Bytes()) - 1} {
		changed := m.Bytes()
		changed[offset] ^= 1
		etr.Refused(changed, "wrong_key")
	}
	etr.Resolves("203.0.113.7", rawlisp.Negative("203.0.113.0/24", 1))
	if _, metrics, _ := r.Get("/metrics"); strings.Contains(r.Output()+metrics, rig.KeyB.Secret) {
		t.Error("the secret is in the log or the metrics")
	}
}

func TestSiteMayHaveSeveralKeys(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	check.NoError(t, os.WriteFile(file, []byte("from-a-file\n"), 0o600))
	r := rig.New(t, fmt.Sprintf("sites: [{name: b, prefixes: [{eid: 203.0.113.0/24}], keys: [{id: 0, secret: secret-of-b}, {id: 7, secret_file: %q}]}]", file))
	etr := r.Router(3)
	m := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP))
	etr.Register(m)
	etr.Register(m.Signed(rawlisp.Signing{Secret: "from-a-file", KeyID: 7, Algorithm: 2, MACLength: 16}))
	etr.Refused(m.Signed(rawlisp.SHA256Key("from-a-file")).Bytes(), "wrong_key")
}

func TestMapNotifyGoesToTheSourcePortAndOnlyIfAsked(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr, ephemeral := r.Router(3), udptest.Listen(t, r.Routers, rawlisp.At(r.IP(3), 0))
	silent := rig.Registration(rawlisp.Mapping("203.0.113.0/25", r.IP(4))).Without(rawlisp.WantNotifyBit)
	asking := rig.Registration(rawlisp.Mapping("203.0.113.128/25", r.IP(4)))
	ephemeral.Send(etr.Resolver, silent.Bytes())
	ephemeral.Send(etr.Resolver, asking.Bytes())
	rawlisp.WantRecords(t, rig.Acknowledged(t, ephemeral.ReceiveFrom(etr.Resolver), asking), asking.Records...)
	etr.Resolves("203.0.113.7", silent.Records...)
	udptest.WantNothing(ephemeral)
}

func TestSiteRegistersOnlyWhatItIsAllowed(t *testing.T) {
	r := rig.New(t, rig.SiteWith("{eid: 203.0.113.0/24}, {eid: 10.0.0.0/8, instance: 7}", `allowed_rlocs: ["@0/30"]`)+
		"  - {name: closed, disabled: true, keys: [{id: 0, secret: secret-of-b}], prefixes: [{eid: 198.51.100.0/24}]}\n")
	etr := r.Router(3)
	for _, c := range []struct {
		record rawlisp.Record
		reason string
	}{
		{rawlisp.Mapping("172.16.0.0/12", etr.IP), "unknown_prefix"},
		{rawlisp.Mapping("203.0.112.0/23", etr.IP), "unknown_prefix"},
		{rawlisp.Mapping("203.0.113.0/25", etr.IP), "prefix_not_allowed"},
		{rawlisp.Mapping("10.0.0.0/8", etr.IP), "wrong_instance"},
		{rawlisp.Mapping("198.51.100.0/24", etr.IP), "site_disabled"},
		{rawlisp.Mapping("203.0.113.0/24", etr.IP, r.IP(4)), "locator_not_allowed"},
		{rawlisp.Mapping("203.0.113.0/24", rawlisp.SpeakingGPE(r.IP(4))), "locator_not_allowed"},
		{rawlisp.Mapping("203.0.113.0/24", rawlisp.LCAFText(1, rawlisp.AddressBytes(r.IP(4)), rawlisp.AddressBytes("name:edge"))), "locator_not_allowed"},
		{rawlisp.Mapping("203.0.113.0/24", etr.IP, rawlisp.LCAFText(10, rawlisp.Uint16(1), rawlisp.AddressBytes(r.IP(4)))), "locator_not_allowed"},
	} {
		etr.Refused(rig.Registration(c.record).Bytes(), c.reason)
	}
	r.WaitMetric("lispms_mappings", 0)
	etr.Announce("203.0.113.0/24", "[7]10.0.0.0/8")
}

func TestMostSpecificSiteOwnsEachRecord(t *testing.T) {
	r := rig.New(t, rig.LeafB()+"  - {name: inner, keys: [{id: 0, secret: inner}], prefixes: [{eid: 203.0.113.64/26, more_specifics: true}]}\n")
	etr := r.Router(3)
	own, theirs, alsoOwn := rawlisp.Mapping("203.0.113.0/26", etr.IP), rawlisp.Mapping("203.0.113.64/27", etr.IP), rawlisp.Mapping("2001:db8:b::/64", etr.IP)

	etr.Refused(rig.Registration(theirs).Bytes(), "wrong_key")
	r.Drops("control", "prefix_not_allowed", func() {
		rawlisp.WantRecords(t, etr.Offer(rig.Registration(own, theirs, alsoOwn)), own, alsoOwn)
	})
	r.Drops("control", "unknown_prefix", func() {
		rawlisp.WantRecords(t, etr.Offer(rig.Registration(rawlisp.Mapping("10.0.0.0/8", etr.IP), own)), own)
	})
	rawlisp.WantRecords(t, etr.Offer(rig.Registration(theirs, own)), own)
	etr.Resolves("203.0.113.65", rawlisp.Negative("203.0.113.64/26", 1))

	etr.Register(rig.Registration(theirs).Signed(rawlisp.SHA256Key("inner")))
	etr.Resolves("203.0.113.65", theirs)
}

func TestQuotaCountsLivePrefixes(t *testing.T) {
	etr := rig.New(t, rig.LeafB("max_prefixes: 2")).Router(3)
	etr.Announce("203.0.113.1/32", "203.0.113.2/32")
	etr.Refused(rig.Registration(rawlisp.Mapping("203.0.113.3/32", etr.IP)).Bytes(), "quota_exceeded")
	etr.Announce("203.0.113.2/32")
	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.1/32", etr.IP).WithTTL(0)))
	etr.Announce("203.0.113.3/32")
}

func TestAnyNonceIsTakenByDefault(t *testing.T) {
	etr := rig.New(t, rig.LeafB()).Router(3)
	for i, nonce := range []uint64{9, 9, 3, 0, 0} {
		changed := rawlisp.Mapping("203.0.113.0/24", etr.IP).WithTTL(uint32(10 + i))
		etr.Register(rig.Registration(changed).From(1).WithNonce(nonce))
		etr.Resolves("203.0.113.7", changed)
	}
}

func TestStrictReplayProtectionSurvivesACrash(t *testing.T) {
	for _, c := range []struct {
		name, site string
		key        rawlisp.Signing
	}{
		{"configured", rig.LeafB("replay_protection: strict"), rig.KeyB},
		{"implied by algorithm 3", rig.LeafB(), rawlisp.Signing{Secret: rig.KeyB.Secret, Algorithm: 3, MACLength: 16}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := rig.New(t, c.site)
			etr := r.Router(3)
			live, other := rawlisp.Mapping("203.0.113.0/25", etr.IP).WithTTL(1), rawlisp.Mapping("203.0.113.0/25", r.IP(4))
			numbered := func(nonce uint64, content rawlisp.Record) rawlisp.Message {
				return rig.Registration(content).From(1).Signed(c.key).WithNonce(nonce)
			}
			etr.Register(numbered(10, live))
			etr.Register(numbered(20, live)) // changes nothing but the nonce
			for range 2 {
				etr.Refused(numbered(10, live).Bytes(), "replay")
				etr.Refused(numbered(19, other).Bytes(), "replay")
				etr.Refused(numbered(20, other).Bytes(), "replay")

				revision := r.Metric("lispms_db_revision")
				etr.Register(numbered(20, live)) // an exact retransmission
				r.WaitMetric("lispms_db_revision", revision)
				etr.Resolves("203.0.113.7", live)
				r.CrashAndRestart()
			}
			etr.Register(numbered(21, live))
			// Another xTR-ID has its own counter.
			etr.Register(numbered(1, rawlisp.Mapping("203.0.113.128/25", etr.IP)).From(2))
		})
	}
}

func TestStrictETRsWithoutIDShareACounter(t *testing.T) {
	r := rig.New(t, rig.LeafB("replay_protection: strict"))
	first, second := r.Router(3), r.Router(4)
	first.Register(rig.Registration(rawlisp.Mapping("203.0.113.0/25", first.IP)).WithNonce(10))
	m := rig.Registration(rawlisp.Mapping("203.0.113.128/25", second.IP))
	second.Refused(m.WithNonce(9).Bytes(), "replay")
	second.Register(m.WithNonce(11))
}

func TestVersionsFollow6834bis(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	for i, c := range []struct {
		live, offered uint16
		taken         bool
	}{
		{69, 69, true}, {69, 70, true}, {69, 68, false},
		{69, 2117, true}, {2117, 69, false}, // at distance 2048 the larger number wins
		{69, 2118, false}, {2118, 69, true},
		{4095, 1, true}, {1, 4095, false},
		{0, 3000, true},
	} {
		eid := fmt.Sprintf("203.0.113.%d/32", i)
		live, offered := rawlisp.Mapping(eid, etr.IP).WithVersion(c.live), rawlisp.Mapping(eid, etr.IP, r.IP(4)).WithVersion(c.offered)
		etr.Register(rig.Registration(live))
		etr.Resolves(eid, live)
		if c.taken {
			etr.Register(rig.Registration(offered))
			etr.Resolves(eid, offered)
		} else {
			etr.Refused(rig.Registration(offered).Bytes(), "stale_version")
			etr.Resolves(eid, live)
		}
	}
}

func TestOlderVersionIsTakenOnceTheLiveOneIsGone(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	ahead, behind := r.Router(3), r.Router(4)
	newer, older := rawlisp.Mapping("203.0.113.0/24", ahead.IP).WithVersion(9), rawlisp.Mapping("203.0.113.0/24", behind.IP).WithVersion(8)
	ahead.Register(rig.Registration(newer))
	behind.Outdated(rig.Registration(older), newer)
	ahead.Register(rig.Registration(newer.WithTTL(0)))
	behind.Register(rig.Registration(older))
	behind.Resolves("203.0.113.7", older)
}

func TestVersionIsNeverInvented(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	etr := r.Router(3)
	for _, unversioned := range []rawlisp.Record{rawlisp.Mapping("203.0.113.0/24", etr.IP), rawlisp.Mapping("203.0.113.0/24", etr.IP, r.IP(4))} {
		revision := r.Metric("lispms_db_revision")
		etr.Register(rig.Registration(unversioned))
		etr.Resolves("203.0.113.7", unversioned)
		if now := r.Metric("lispms_db_revision"); now <= revision {
			t.Errorf("a change took the revision from %d to %d", revision, now)
		}
	}
}

func TestStaticMappingHasTheOperatorsVersionAndWins(t *testing.T) {
	r := rig.New(t, rig.LeafB()+`mappings: [{eid: 203.0.113.0/24, version: 7, ttl: 1h, locators: [{rloc: "@9", priority: 1, weight: 100}]}]`)
	static := rawlisp.Mapping("203.0.113.0/24", r.IP(9)).WithVersion(7).WithTTL(60)
	etr := r.Router(3)
	etr.Resolves("203.0.113.7", static)
	etr.Announce("203.0.113.0/24")
	etr.Told(static)
	etr.Resolves("203.0.113.7", static)
}
