package lisp

import (
	"errors"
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
	var fault Skipped
	rest, _ = r.decode(b, &fault)
	if fault.Err != nil {
		return nil, fault.Err
	}
	return rest, nil
}

// decode reads a record. If it cannot be used, fault says why; whole is false if its end cannot be found either.
func (r *Record) decode(b []byte, fault *Skipped) (rest []byte, whole bool) {
	if len(b) < recordHeaderLen {
		fault.Err = ErrMalformed
		return nil, false
	}
	r.TTL = be.Uint32(b)
	r.Action = Action(b[6] >> 5)
	r.Authoritative = b[6]&recordAuthoritative != 0
	r.Version = Version(be.Uint16(b[8:])) & MaxVersion
	a, rest, err := cutEID(b[recordHeaderLen:])
	if err != nil {
		fault.Err = err
		return nil, false
	}
	eidErr := a.readEID(&r.EID, &r.Encoding, b[5])
	rest, err = r.Locators.decode(rest, int(b[4]))
	whole = err == nil || errors.Is(err, ErrTooDeep)
	switch {
	case eidErr != nil && whole:
		*fault = skippedEID(a, eidErr)
	case err != nil:
		*fault = Skipped{Err: err, EID: r.EID}
	}
	return rest, whole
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

// decodeRecords reads count records into the memory of records and skipped.
func decodeRecords(records *[]Record, skipped *[]Skipped, b []byte, count int) (rest []byte, err error) {
	room := slices.Grow((*records)[:0], count)[:count]
	*records = room[:0]
	*skipped = (*skipped)[:0]
	for range count {
		var fault Skipped
		var whole bool
		next := len(*records)
		b, whole = room[next].decode(b, &fault)
		switch {
		case !whole:
			*skipped = append((*skipped)[:0], fault)
			return nil, fault.Err
		case fault.Err != nil:
			*skipped = append(*skipped, fault)
		default:
			*records = room[:next+1]
		}
	}
	return b, nil
}

func appendRecords(b []byte, records []Record) []byte {
	for i := range records {
		b = records[i].AppendTo(b)
	}
	return b
}
