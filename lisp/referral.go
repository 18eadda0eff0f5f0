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
	instanceBits       = 32
)

// Referral is one record of a Map-Referral (RFC 8111 §6.4).
type Referral struct {
	// EID is the zero EID in a referral of whole instances, with all their families. These are
	// the instances whose IDs have the first InstanceBits bits of Instance.
	EID          EID
	Instance     uint32
	InstanceBits uint8
	// Nodes are the DDT nodes or Map-Servers to ask.
	Nodes Locators
	// TTL is in minutes.
	TTL      uint32
	Encoding Encoding
	Action   ReferralAction
	// Incomplete means that Nodes may leave some out.
	Authoritative, Incomplete bool
}

// Covers returns the prefix around an address that the referral speaks of, if it speaks of the address.
func (r *Referral) Covers(address EID) (prefix EID, ok bool) {
	if r.EID.IsValid() {
		return r.EID, r.EID.Contains(address)
	}
	differing := uint64(address.instance ^ r.Instance)
	return address.Truncate(0), differing>>(instanceBits-min(r.InstanceBits, instanceBits)) == 0
}

// readInstances sets Instance and InstanceBits if a is an Instance ID LCAF without an address (RFC 8060 §4.1).
func (r *Referral) readInstances(a address) bool {
	if !a.isLCAF(lcafInstance) || a[5] > instanceBits {
		return false
	}
	body := a.lcafBody()
	if len(body) != 6 || be.Uint16(body[4:]) != afiNone {
		return false
	}
	r.Instance = be.Uint32(body)
	r.InstanceBits = a[5]
	// Senders that take the mask length for a reserved byte leave it zero, and mean the one instance.
	if r.InstanceBits == 0 && r.Instance != 0 {
		r.InstanceBits = instanceBits
	}
	return true
}

// decode reads a record and its signatures, and reports as Record.decode does.
func (r *Referral) decode(b []byte, fault *Skipped) (rest []byte, whole bool) {
	var record Record
	rest, whole = record.decode(b, fault)
	if !whole {
		return nil, false
	}
	*r = Referral{
		EID:           record.EID,
		Nodes:         record.Locators,
		TTL:           record.TTL,
		Encoding:      record.Encoding,
		Action:        ReferralAction(record.Action),
		Authoritative: record.Authoritative,
		Incomplete:    b[6]&referralIncomplete != 0,
	}
	a, nodes, _ := cutEID(b[recordHeaderLen:])
	if r.readInstances(a) {
		r.Encoding = Encoding{}
		_, err := r.Nodes.decode(nodes, int(b[4]))
		*fault = Skipped{Err: err}
	}
	rest, err := skipSignatures(rest, int(b[8]>>4))
	if err != nil {
		*fault = Skipped{Err: err}
	}
	return rest, err == nil
}

// record returns the mapping record that has the same wire form, but for the Incomplete bit and whole instances.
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

// namesInstances reports whether an Instance ID LCAF takes the place of the EID.
func (r *Referral) namesInstances() bool { return !r.EID.IsValid() && r.InstanceBits > 0 }

// Size is the record's length on the wire.
func (r *Referral) Size() int {
	record := r.record()
	if r.namesInstances() {
		return record.Size() + lcafHeaderLen + 4
	}
	return record.Size()
}

func (r *Referral) appendTo(b []byte) []byte {
	start := len(b)
	record := r.record()
	b = record.AppendTo(b)
	b[start+6] |= flag(r.Incomplete, referralIncomplete)
	if !r.namesInstances() {
		return b
	}
	b, lcaf := openLCAF(b[:start+recordHeaderLen], lcafInstance, r.InstanceBits)
	b = be.AppendUint16(be.AppendUint32(b, r.Instance), afiNone)
	return append(closeLCAF(b, lcaf), r.Nodes.wire...)
}

// MapReferral is a DDT node's answer. Signatures are skipped, and none are written.
type MapReferral struct {
	Nonce     uint64
	Referrals []Referral
	// Skipped lists what Decode has left out of Referrals. It is not written.
	Skipped []Skipped
}

// Decode reads a Map-Referral.
func (m *MapReferral) Decode(b []byte) error {
	if len(b) < headerLen || TypeOf(b) != TypeMapReferral {
		return ErrMalformed
	}
	count := int(b[3])
	m.Nonce = be.Uint64(b[4:])
	m.Referrals = slices.Grow(m.Referrals[:0], count)
	m.Skipped = m.Skipped[:0]
	b = b[headerLen:]
	for range count {
		var r Referral
		var fault Skipped
		var whole bool
		b, whole = r.decode(b, &fault)
		switch {
		case !whole:
			m.Skipped = append(m.Skipped[:0], fault)
			return fault.Err
		case fault.Err != nil:
			m.Skipped = append(m.Skipped, fault)
		default:
			m.Referrals = append(m.Referrals, r)
		}
	}
	return nothingLeft(len(m.Referrals), m.Skipped)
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
	for i := range m.Referrals {
		b = m.Referrals[i].appendTo(b)
	}
	return b
}
