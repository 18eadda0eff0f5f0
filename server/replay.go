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

// macOffset is where a Map-Register's MAC begins.
const macOffset = 16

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

// nonceCheck compares one Map-Register with the row of its sender in the table of nonces.
type nonceCheck struct {
	tx        *mapdb.Tx
	site, key []byte
	nonce     uint64
	digest    []byte
	known     bool // the sender has a row
}

func sitePrefix(name string) []byte { return append([]byte(name), 0) }

func newNonceCheck(tx *mapdb.Tx, credential authz.Credential, m *lisp.MapRegister, message []byte) nonceCheck {
	site := sitePrefix(credential.Site.Name)
	digest := sha256.Sum256(message[:macOffset+m.Auth.Length])
	sender := senderOf(m)
	key := append(binary.BigEndian.AppendUint64(bytes.Clone(site), credential.Print), sender[:]...)
	return nonceCheck{tx: tx, site: site, key: key, nonce: m.Nonce, digest: digest[:rowVerdicts-rowDigest]}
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

// compare checks the nonce against the sender's last. Of a retransmission, it refuses the
// records that were not taken the first time.
func (c *nonceCheck) compare(verdicts []authz.Reason, now time.Time) freshness {
	row := c.tx.Row(nonces, c.key)
	c.known = len(row) >= rowVerdicts
	if !c.known || c.nonce > binary.BigEndian.Uint64(row) {
		return advanced
	}
	age := now.Sub(time.Unix(int64(binary.BigEndian.Uint64(row[rowTime:])), 0))
	identical := bytes.Equal(row[rowDigest:rowVerdicts], c.digest) && len(row) == rowVerdicts+len(verdicts)
	if !identical || age.Abs() > retransmissionWindow {
		return replayed
	}
	for i, taken := range row[rowVerdicts:] {
		if taken == 0 && verdicts[i] == authz.Allowed {
			verdicts[i] = authz.Replay
		}
	}
	return retransmitted
}

func (c *nonceCheck) advance(verdicts []authz.Reason, now time.Time) {
	if !c.known {
		c.makeRoom()
	}
	row := binary.BigEndian.AppendUint64(nil, c.nonce)
	row = binary.BigEndian.AppendUint64(row, uint64(now.Unix()))
	row = append(row, c.digest...)
	for _, verdict := range verdicts {
		if verdict == authz.Allowed {
			row = append(row, 1)
		} else {
			row = append(row, 0)
		}
	}
	c.tx.Put(nonces, c.key, row)
}

func (c *nonceCheck) makeRoom() {
	var oldestKey, oldestTime []byte
	count := 0
	c.tx.Scan(nonces, c.site, func(key, row []byte) bool {
		if !bytes.HasPrefix(key, c.site) {
			return false
		}
		count++
		if count == 1 || bytes.Compare(row[rowTime:rowDigest], oldestTime) < 0 {
			oldestKey = append(oldestKey[:0], key...)
			oldestTime = append(oldestTime[:0], row[rowTime:rowDigest]...)
		}
		return true
	})
	if count >= maxNoncesPerSite {
		c.tx.Delete(nonces, oldestKey)
	}
}

// ForgetSite removes what is stored of the messages of a site that has been deleted.
func ForgetSite(tx *mapdb.Tx, name string) {
	deleteRows(tx, nonces, sitePrefix(name))
	deleteRows(tx, seenTable, sitePrefix(name))
}

func deleteRows(tx *mapdb.Tx, table mapdb.Table, site []byte) {
	var keys [][]byte
	tx.Scan(table, site, func(key, _ []byte) bool {
		if !bytes.HasPrefix(key, site) {
			return false
		}
		keys = append(keys, bytes.Clone(key))
		return true
	})
	for _, key := range keys {
		tx.Delete(table, key)
	}
}
