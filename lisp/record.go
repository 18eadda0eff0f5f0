package lisp

import (
	"slices"
	"strconv"
)

// Action tells an ITR what to do with packets for a record without locators.
type Action uint8

// The actions of RFC 9301 §5.4.
const (
	NoAction Action = iota
	NativelyForward
	SendMapRequest
	Drop
	DropPolicyDenied
	DropAuthFailure
)

var actionNames = [...]string{
	"no-action", "natively-forward", "send-map-request", "drop", "drop-policy-denied", "drop-auth-failure",
}

// String returns a name such as "natively-forward".
func (a Action) String() string {
	if int(a) < len(actionNames) {
		return actionNames[a]
	}
	return "action-" + strconv.Itoa(int(a))
}

const (
	recordHeaderLen     = 10
	recordAuthoritative = 0x10
)

// Record is a mapping record: an EID prefix and its locators (RFC 9301 §5.4).
type Record struct {
	EID      EID
	Locators Locators
	// TTL is in minutes. Zero withdraws the mapping.
	TTL           uint32
	Encoding      Encoding
	Version       Version
	Action        Action
	Authoritative bool
}

// Decode reads a record from the start of b and returns the bytes after it.
func (r *Record) Decode(b []byte) (rest []byte, err error) {
	if len(b) < recordHeaderLen {
		return nil, ErrMalformed
	}
	r.TTL = be.Uint32(b)
	r.Action = Action(b[6] >> 5)
	r.Authoritative = b[6]&recordAuthoritative != 0
	r.Version = Version(be.Uint16(b[8:])) & MaxVersion
	if rest, err = decodeEID(&r.EID, &r.Encoding, b[5], b[recordHeaderLen:]); err != nil {
		return nil, err
	}
	return r.Locators.decode(rest, int(b[4]))
}

// AppendTo appends the record's wire form.
func (r *Record) AppendTo(b []byte) []byte {
	b = be.AppendUint32(b, r.TTL)
	actionAndFlags := uint8(r.Action)<<5 | flag(r.Authoritative, recordAuthoritative)
	b = append(b, uint8(r.Locators.count), r.Encoding.maskLen(&r.EID), actionAndFlags, 0)
	b = be.AppendUint16(b, uint16(r.Version&MaxVersion))
	b = r.Encoding.appendEID(b, &r.EID)
	return append(b, r.Locators.wire...)
}

// Size returns the number of bytes that AppendTo appends.
func (r *Record) Size() int { return recordHeaderLen + r.Encoding.size(&r.EID) + r.Locators.Size() }

// decodeRecords reads count records into the memory of records.
func decodeRecords(records []Record, b []byte, count int) (out []Record, rest []byte, err error) {
	records = slices.Grow(records[:0], count)[:count]
	for i := range records {
		if b, err = records[i].Decode(b); err != nil {
			return records[:0], nil, err
		}
	}
	return records, b, nil
}

func appendRecords(b []byte, records []Record) []byte {
	for i := range records {
		b = records[i].AppendTo(b)
	}
	return b
}
