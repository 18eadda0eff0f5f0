package integration_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryMACFormIsAnsweredInKind(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
	n := 0
	for _, form := range []struct {
		algorithm byte
		length    int
	}{{1, 12}, {1, 20}, {2, 16}, {2, 32}, {3, 16}, {3, 32}} {
		for _, skipTrailer := range []bool{false, true} {
			n++
			host := mapping(fmt.Sprintf("203.0.113.%d/32", n), etr.ip)
			key := signing{secret: keyB.secret, algorithm: form.algorithm, macLength: form.length, skipTrailer: skipTrailer}
			etr.register(registration(host).from(1).signed(key))
			etr.register(registration(host).signed(key))
			etr.resolves(host.eid, host)
		}
	}
	r.waitMetric("lispms_map_registers_total", 2*n)
	r.waitMetric("lispms_map_notifies_total", 2*n)
	r.waitMetric("lispms_mappings", n)
}

func TestWeakOrWrongAuthenticationIsRefused(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
	m := registration(mapping("203.0.113.0/24", etr.ip)).from(1)
	for _, c := range []struct {
		key    signing
		reason string
	}{
		{signing{}, "unauthenticated"},
		{signing{secret: keyB.secret, algorithm: 1}, "unsupported_mac"},
		{signing{secret: keyB.secret, algorithm: 1, macLength: 11}, "unsupported_mac"},
		{signing{secret: keyB.secret, algorithm: 2, macLength: 1}, "unsupported_mac"},
		{signing{secret: keyB.secret, algorithm: 2, macLength: 12}, "unsupported_mac"},
		{signing{secret: keyB.secret, algorithm: 4, macLength: 32}, "unsupported_mac"},
		{signing{secret: keyB.secret, keyID: 1, algorithm: 2, macLength: 32}, "unknown_key_id"},
		{sha256Key("a guess"), "wrong_key"},
	} {
		etr.refused(m.signed(c.key).bytes(), c.reason)
	}
	// A bit changed in the nonce, the MAC, the record TTL and the site-ID.
	for _, offset := range []int{4, 47, 51, len(m.bytes()) - 1} {
		changed := m.bytes()
		changed[offset] ^= 1
		etr.refused(changed, "wrong_key")
	}
	etr.resolves("203.0.113.7", negative("203.0.113.0/24", 1))
	if _, metrics, _ := r.get("/metrics"); strings.Contains(r.output()+metrics, keyB.secret) {
		t.Error("the secret is in the log or the metrics")
	}
}

func TestSiteMayHaveSeveralKeys(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	must(t, os.WriteFile(file, []byte("from-a-file\n"), 0o600))
	r := newRig(t, fmt.Sprintf("sites: [{name: b, prefixes: [{eid: 203.0.113.0/24}], keys: [{id: 0, secret: secret-of-b}, {id: 7, secret_file: %q}]}]", file))
	etr := r.router(3)
	m := registration(mapping("203.0.113.0/24", etr.ip))
	etr.register(m)
	etr.register(m.signed(signing{secret: "from-a-file", keyID: 7, algorithm: 2, macLength: 16}))
	etr.refused(m.signed(sha256Key("from-a-file")).bytes(), "wrong_key")
}

func TestMapNotifyGoesToTheSourcePortAndOnlyIfAsked(t *testing.T) {
	r := newRig(t, leafB())
	etr, ephemeral := r.router(3), thisHost.listen(t, at(r.ip(3), 0))
	silent := registration(mapping("203.0.113.0/25", r.ip(4))).without(wantNotifyBit)
	asking := registration(mapping("203.0.113.128/25", r.ip(4)))
	ephemeral.send(etr.resolver, silent.bytes())
	ephemeral.send(etr.resolver, asking.bytes())
	wantRecords(t, acknowledged(t, ephemeral.receiveFrom(etr.resolver), asking), asking.records...)
	etr.resolves("203.0.113.7", silent.records...)
	wantNothing(ephemeral)
}

func TestSiteRegistersOnlyWhatItIsAllowed(t *testing.T) {
	r := newRig(t, siteWith("{eid: 203.0.113.0/24}, {eid: 10.0.0.0/8, instance: 7}", `allowed_rlocs: ["@0/30"]`)+
		"  - {name: closed, disabled: true, keys: [{id: 0, secret: secret-of-b}], prefixes: [{eid: 198.51.100.0/24}]}\n")
	etr := r.router(3)
	for _, c := range []struct {
		record record
		reason string
	}{
		{mapping("172.16.0.0/12", etr.ip), "unknown_prefix"},
		{mapping("203.0.112.0/23", etr.ip), "unknown_prefix"},
		{mapping("203.0.113.0/25", etr.ip), "prefix_not_allowed"},
		{mapping("10.0.0.0/8", etr.ip), "wrong_instance"},
		{mapping("198.51.100.0/24", etr.ip), "site_disabled"},
		{mapping("203.0.113.0/24", etr.ip, r.ip(4)), "locator_not_allowed"},
		{mapping("203.0.113.0/24", speakingGPE(r.ip(4))), "locator_not_allowed"},
		{mapping("203.0.113.0/24", lcafText(1, addressBytes(r.ip(4)), addressBytes("name:edge"))), "locator_not_allowed"},
		{mapping("203.0.113.0/24", etr.ip, lcafText(10, be16(1), addressBytes(r.ip(4)))), "locator_not_allowed"},
	} {
		etr.refused(registration(c.record).bytes(), c.reason)
	}
	r.waitMetric("lispms_mappings", 0)
	etr.announce("203.0.113.0/24", "[7]10.0.0.0/8")
}

func TestMostSpecificSiteOwnsEachRecord(t *testing.T) {
	r := newRig(t, leafB()+"  - {name: inner, keys: [{id: 0, secret: inner}], prefixes: [{eid: 203.0.113.64/26, more_specifics: true}]}\n")
	etr := r.router(3)
	own, theirs, alsoOwn := mapping("203.0.113.0/26", etr.ip), mapping("203.0.113.64/27", etr.ip), mapping("2001:db8:b::/64", etr.ip)

	etr.refused(registration(theirs).bytes(), "wrong_key")
	r.drops("control", "prefix_not_allowed", func() {
		wantRecords(t, etr.offer(registration(own, theirs, alsoOwn)), own, alsoOwn)
	})
	r.drops("control", "unknown_prefix", func() {
		wantRecords(t, etr.offer(registration(mapping("10.0.0.0/8", etr.ip), own)), own)
	})
	wantRecords(t, etr.offer(registration(theirs, own)), own)
	etr.resolves("203.0.113.65", negative("203.0.113.64/26", 1))

	etr.register(registration(theirs).signed(sha256Key("inner")))
	etr.resolves("203.0.113.65", theirs)
}

func TestQuotaCountsLivePrefixes(t *testing.T) {
	etr := newRig(t, leafB("max_prefixes: 2")).router(3)
	etr.announce("203.0.113.1/32", "203.0.113.2/32")
	etr.refused(registration(mapping("203.0.113.3/32", etr.ip)).bytes(), "quota_exceeded")
	etr.announce("203.0.113.2/32")
	etr.register(registration(mapping("203.0.113.1/32", etr.ip).withTTL(0)))
	etr.announce("203.0.113.3/32")
}

func TestAnyNonceIsTakenByDefault(t *testing.T) {
	etr := newRig(t, leafB()).router(3)
	for i, nonce := range []uint64{9, 9, 3, 0, 0} {
		changed := mapping("203.0.113.0/24", etr.ip).withTTL(uint32(10 + i))
		etr.register(registration(changed).from(1).withNonce(nonce))
		etr.resolves("203.0.113.7", changed)
	}
}

func TestStrictReplayProtectionSurvivesACrash(t *testing.T) {
	for _, c := range []struct {
		name, site string
		key        signing
	}{
		{"configured", leafB("replay_protection: strict"), keyB},
		{"implied by algorithm 3", leafB(), signing{secret: keyB.secret, algorithm: 3, macLength: 16}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, c.site)
			etr := r.router(3)
			live, other := mapping("203.0.113.0/25", etr.ip).withTTL(1), mapping("203.0.113.0/25", r.ip(4))
			numbered := func(nonce uint64, content record) message {
				return registration(content).from(1).signed(c.key).withNonce(nonce)
			}
			etr.register(numbered(10, live))
			etr.register(numbered(20, live)) // changes nothing but the nonce
			for range 2 {
				etr.refused(numbered(10, live).bytes(), "replay")
				etr.refused(numbered(19, other).bytes(), "replay")
				etr.refused(numbered(20, other).bytes(), "replay")

				revision := r.metric("lispms_db_revision")
				etr.register(numbered(20, live)) // an exact retransmission
				r.waitMetric("lispms_db_revision", revision)
				etr.resolves("203.0.113.7", live)
				r.crashAndRestart()
			}
			etr.register(numbered(21, live))
			// Another xTR-ID has its own counter.
			etr.register(numbered(1, mapping("203.0.113.128/25", etr.ip)).from(2))
		})
	}
}

func TestStrictETRsWithoutIDShareACounter(t *testing.T) {
	r := newRig(t, leafB("replay_protection: strict"))
	first, second := r.router(3), r.router(4)
	first.register(registration(mapping("203.0.113.0/25", first.ip)).withNonce(10))
	m := registration(mapping("203.0.113.128/25", second.ip))
	second.refused(m.withNonce(9).bytes(), "replay")
	second.register(m.withNonce(11))
}

func TestVersionsFollow6834bis(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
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
		live, offered := mapping(eid, etr.ip).withVersion(c.live), mapping(eid, etr.ip, r.ip(4)).withVersion(c.offered)
		etr.register(registration(live))
		etr.resolves(eid, live)
		if c.taken {
			etr.register(registration(offered))
			etr.resolves(eid, offered)
		} else {
			etr.refused(registration(offered).bytes(), "stale_version")
			etr.resolves(eid, live)
		}
	}
}

func TestOlderVersionIsTakenOnceTheLiveOneIsGone(t *testing.T) {
	r := newRig(t, leafB())
	ahead, behind := r.router(3), r.router(4)
	newer, older := mapping("203.0.113.0/24", ahead.ip).withVersion(9), mapping("203.0.113.0/24", behind.ip).withVersion(8)
	ahead.register(registration(newer))
	behind.refused(registration(older).bytes(), "stale_version")
	ahead.register(registration(newer.withTTL(0)))
	behind.register(registration(older))
	behind.resolves("203.0.113.7", older)
}

func TestVersionIsNeverInvented(t *testing.T) {
	r := newRig(t, leafB())
	etr := r.router(3)
	for _, unversioned := range []record{mapping("203.0.113.0/24", etr.ip), mapping("203.0.113.0/24", etr.ip, r.ip(4))} {
		revision := r.metric("lispms_db_revision")
		etr.register(registration(unversioned))
		etr.resolves("203.0.113.7", unversioned)
		if now := r.metric("lispms_db_revision"); now <= revision {
			t.Errorf("a change took the revision from %d to %d", revision, now)
		}
	}
}

func TestStaticMappingHasTheOperatorsVersionAndWins(t *testing.T) {
	r := newRig(t, leafB()+`mappings: [{eid: 203.0.113.0/24, version: 7, ttl: 1h, locators: [{rloc: "@9", priority: 1, weight: 100}]}]`)
	static := mapping("203.0.113.0/24", r.ip(9)).withVersion(7).withTTL(60)
	etr := r.router(3)
	etr.resolves("203.0.113.7", static)
	etr.announce("203.0.113.0/24")
	etr.resolves("203.0.113.7", static)
}
