package lisp

import (
	"slices"
	"strconv"
)

// ReferralAction is what a DDT node says of a prefix (RFC 8111 §6.1).
type ReferralAction uint8

// The actions.
const (
	NodeReferral ReferralAction = iota
	MapServerReferral
	MapServerAck
	NotRegistered
	DelegationHole
	NotAuthoritative
)

var referralNames = [...]string{
	"node-referral", "ms-referral", "ms-ack", "ms-not-registered", "delegation-hole", "not-authoritative",
}

// String returns a name such as "ms-ack".
func (a ReferralAction) String() string {
	if int(a) < len(referralNames) {
		return referralNames[a]
	}
	return "action-" + strconv.Itoa(int(a))
}

const (
	referralIncomplete = 0x08
	signatureHeaderLen = 20
)

// Referral is one record of a Map-Referral (RFC 8111 §6.4).
type Referral struct {
	EID EID
	// Nodes are the DDT nodes or Map-Servers to ask.
	Nodes Locators
	// TTL is in minutes.
	TTL      uint32
	Encoding Encoding
	Action   ReferralAction
	// Incomplete means that Nodes may leave some out.
	Authoritative, Incomplete bool
}

// record returns the mapping record that has the same wire form, but for the Incomplete bit.
func (r *Referral) record() Record {
	return Record{
		EID:           r.EID,
		Locators:      r.Nodes,
		TTL:           r.TTL,
		Encoding:      r.Encoding,
		Action:        Action(r.Action),
		Authoritative: r.Authoritative,
	}
}

// Size is the record's length on the wire.
func (r *Referral) Size() int {
	record := r.record()
	return record.Size()
}

// MapReferral is a DDT node's answer. Signatures are skipped, and none are written.
type MapReferral struct {
	Nonce     uint64
	Referrals []Referral
}

// Decode reads a Map-Referral.
func (m *MapReferral) Decode(b []byte) error {
	if len(b) < headerLen || TypeOf(b) != TypeMapReferral {
		return ErrMalformed
	}
	count := int(b[3])
	m.Nonce = be.Uint64(b[4:])
	m.Referrals = slices.Grow(m.Referrals[:0], count)
	b = b[headerLen:]
	for range count {
		var r Record
		rest, err := r.Decode(b)
		if err != nil {
			return err
		}
		m.Referrals = append(m.Referrals, Referral{
			EID:           r.EID,
			Nodes:         r.Locators,
			TTL:           r.TTL,
			Encoding:      r.Encoding,
			Action:        ReferralAction(r.Action),
			Authoritative: r.Authoritative,
			Incomplete:    b[6]&referralIncomplete != 0,
		})
		signatures := int(b[8] >> 4)
		if b, err = skipSignatures(rest, signatures); err != nil {
			return err
		}
	}
	return nil
}

// skipSignatures returns what follows the signatures at the start of b.
func skipSignatures(b []byte, count int) (rest []byte, err error) {
	for range count {
		if len(b) < signatureHeaderLen {
			return nil, ErrMalformed
		}
		size := signatureHeaderLen + int(be.Uint16(b[14:]))
		if len(b) < size {
			return nil, ErrMalformed
		}
		b = b[size:]
	}
	return b, nil
}

// Size is the message's length on the wire.
func (m *MapReferral) Size() int {
	size := headerLen
	for i := range m.Referrals {
		size += m.Referrals[i].Size()
	}
	return size
}

// AppendTo appends the message.
func (m *MapReferral) AppendTo(b []byte) []byte {
	b = appendHeader(b, TypeMapReferral, [3]uint8{}, len(m.Referrals), m.Nonce)
	for _, r := range m.Referrals {
		start := len(b)
		record := r.record()
		b = record.AppendTo(b)
		b[start+6] |= flag(r.Incomplete, referralIncomplete)
	}
	return b
}
