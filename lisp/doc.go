// Package lisp holds the wire formats and value types of the Locator/ID
// Separation Protocol: control messages (RFC 9301), the data header (RFC 9300,
// with the G, V and GPE forms), canonical addresses (RFC 8060) and
// map-versions. It does no I/O.
//
// The types nest as the messages do:
//
//	ECM ──► MapRequest ──► Query ──► EID
//
//	MapReply ────────────────────────┐
//	MapRegister ─┐                   ├─► Record ─┬─► EID
//	MapNotify ───┼─► SignedBody ─────┘           └─► Locators ──► Locator
//	Info ────────┘
//	                 (Signer makes and checks its MAC)
//
//	MapReferral ──► Referral ──► EID and Locators
//
//	DataHeader, then a Payload       a data packet
//	Batch ──► Datagram               either kind, with its outer addresses
//
// Each message has a Decode method and an AppendTo method. Decode reuses the
// receiver's slices and points into its input, so a message that is decoded
// into again and again does not allocate, and is valid only as long as the
// input is. A record that cannot be used does not void the others: see Skipped.
// Fields that are too wide for the wire are the caller's to avoid.
package lisp

import "errors"

// The errors of Decode. They are fixed values so that bad input allocates nothing.
var (
	ErrMalformed      = errors.New("lisp: message is cut short or inconsistent")
	ErrUnknownAFI     = errors.New("lisp: unknown address family")
	ErrUnsupportedEID = errors.New("lisp: unsupported kind of EID")
	ErrTooDeep        = errors.New("lisp: LCAFs are nested too deeply")
	ErrLISPSEC        = errors.New("lisp: LISP-SEC is not supported")
	ErrEncrypted      = errors.New("lisp: payload is encrypted")
	ErrNextProtocol   = errors.New("lisp: unsupported payload protocol")
)

// Type is the kind of a control message (RFC 9301 §5.1).
type Type uint8

// The control messages that this package reads and writes.
const (
	TypeMapRequest   Type = 1
	TypeMapReply     Type = 2
	TypeMapRegister  Type = 3
	TypeMapNotify    Type = 4
	TypeMapNotifyAck Type = 5
	TypeMapReferral  Type = 6
	TypeInfo         Type = 7
	TypeECM          Type = 8
)

// TypeOf returns the type of a control message, or 0 for an empty one.
func TypeOf(message []byte) Type {
	if len(message) == 0 {
		return 0
	}
	return Type(message[0] >> 4)
}
