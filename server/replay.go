package server

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// nonces holds the last Map-Register of each site, key and xTR-ID (RFC 9301 §5.6).
const nonces mapdb.Table = "nonces"

// maxNoncesPerSite bounds the table. Beyond it the longest silent router is forgotten.
const maxNoncesPerSite = 4096

// retransmissionWindow is the shortest lifetime, so that a router which never
// raises its nonce is not told that an expired registration stands.
const retransmissionWindow = time.Minute

// A row is the nonce, the time in Unix seconds, the message's digest, and then
// for each record 1 if it was taken.
const (
	rowTime     = 8
	rowDigest   = 16
	rowVerdicts = rowDigest + 16
)

// strict reports whether a message needs a rising nonce. Algorithm 3 derives
// its key from the nonce, so its senders keep to the rule.
func strict(site *authz.ActiveSite, m *lisp.MapRegister) bool {
	return site.StrictReplay || m.Auth.Algorithm == lisp.HMACSHA256HKDF
}

type freshness uint8

const (
	advanced freshness = iota
	retransmitted
	replayed
)

type nonceGuard struct {
	tx        *mapdb.Tx
	site, key []byte
	nonce     uint64
	digest    []byte
	known     bool
}

func sitePrefix(name string) []byte { return append([]byte(name), 0) }

func newNonceGuard(tx *mapdb.Tx, credential authz.Credential, m *lisp.MapRegister, message []byte) nonceGuard {
	const macOffset = 16
	site, digest, sender := sitePrefix(credential.Site.Name), sha256.Sum256(message[:macOffset+m.Auth.Length]), senderOf(m)
	key := append(binary.BigEndian.AppendUint64(bytes.Clone(site), credential.Print), sender[:]...)
	return nonceGuard{tx: tx, site: site, key: key, nonce: m.Nonce, digest: digest[:rowVerdicts-rowDigest]}
}

// senderOf names the counter that a message belongs to. Only what is signed may
// count, or a replay could pick a fresh counter. So where the MAC leaves out the
// xTR-ID, the router is known by the locators that it calls its own.
func senderOf(m *lisp.MapRegister) lisp.XTRID {
	if !m.Auth.SkipIdentity {
		return m.Identity.XTRID
	}
	var own []byte
	for l := range m.Records[0].Locators.All() {
		if l.Local {
			own = l.Addr.AppendTo(own)
		}
	}
	sum := sha256.Sum256(own)
	return lisp.XTRID(sum[:])
}

// check compares with the last message. Of a retransmission, it refuses the
// records that were not taken the first time.
func (g *nonceGuard) check(verdicts []authz.Reason, now time.Time) freshness {
	row := g.tx.Row(nonces, g.key)
	if g.known = len(row) >= rowVerdicts; !g.known || g.nonce > binary.BigEndian.Uint64(row) {
		return advanced
	}
	age := now.Sub(time.Unix(int64(binary.BigEndian.Uint64(row[rowTime:])), 0))
	if age.Abs() > retransmissionWindow || !bytes.Equal(row[rowDigest:rowVerdicts], g.digest) || len(row) != rowVerdicts+len(verdicts) {
		return replayed
	}
	for i, taken := range row[rowVerdicts:] {
		if taken == 0 && verdicts[i] == authz.Allowed {
			verdicts[i] = authz.Replay
		}
	}
	return retransmitted
}

func (g *nonceGuard) advance(verdicts []authz.Reason, now time.Time) {
	if !g.known {
		g.makeRoom()
	}
	row := append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, g.nonce), uint64(now.Unix())), g.digest...)
	for _, verdict := range verdicts {
		if row = append(row, 0); verdict == authz.Allowed {
			row[len(row)-1] = 1
		}
	}
	g.tx.Put(nonces, g.key, row)
}

func (g *nonceGuard) makeRoom() {
	var oldestKey, oldestTime []byte
	count := 0
	g.tx.Scan(nonces, g.site, func(key, row []byte) bool {
		if !bytes.HasPrefix(key, g.site) {
			return false
		}
		if count++; count == 1 || bytes.Compare(row[rowTime:rowDigest], oldestTime) < 0 {
			oldestKey, oldestTime = append(oldestKey[:0], key...), append(oldestTime[:0], row[rowTime:rowDigest]...)
		}
		return true
	})
	if count >= maxNoncesPerSite {
		g.tx.Delete(nonces, oldestKey)
	}
}

// ForgetSite removes the stored nonces of a site that has been deleted.
func ForgetSite(tx *mapdb.Tx, name string) {
	site := sitePrefix(name)
	var keys [][]byte
	tx.Scan(nonces, site, func(key, _ []byte) bool {
		if !bytes.HasPrefix(key, site) {
			return false
		}
		keys = append(keys, bytes.Clone(key))
		return true
	})
	for _, key := range keys {
		tx.Delete(nonces, key)
	}
}
