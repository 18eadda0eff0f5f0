package lisp

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
	"hash"
)

// Algorithm names a MAC (RFC 9301 §12.5).
type Algorithm uint8

// The algorithms. Zero, no authentication, is never accepted.
const (
	HMACSHA1   Algorithm = 1
	HMACSHA256 Algorithm = 2
	// HMACSHA256HKDF derives a key for each message from its nonce.
	HMACSHA256HKDF Algorithm = 3
)

// Auth is the form of a message's MAC.
type Auth struct {
	KeyID     uint8
	Algorithm Algorithm
	// Length is the MAC's size in bytes.
	Length uint16
	// SkipIdentity ends the MAC's span at the last locator, as RFC 9301 words
	// it. Most routers cover the whole message. Signer.Verify finds out which.
	SkipIdentity bool
}

// Supported reports whether the algorithm is known and the length is its full
// or its RFC-truncated one.
func (a Auth) Supported() bool {
	switch a.Algorithm {
	case HMACSHA1:
		return a.Length == 12 || a.Length == sha1.Size
	case HMACSHA256, HMACSHA256HKDF:
		return a.Length == 16 || a.Length == sha256.Size
	}
	return false
}

// appendTo appends the authentication fields, with a MAC of zeros.
func (a Auth) appendTo(b []byte) []byte {
	b = append(b, a.KeyID, uint8(a.Algorithm))
	b = be.AppendUint16(b, a.Length)
	for range a.Length {
		b = append(b, 0)
	}
	return b
}

const (
	hashBlockSize = 64 // of SHA-1 and SHA-256 alike

	// The ipad and opad of RFC 2104, eight bytes at a time.
	innerPad = 0x3636363636363636
	outerPad = 0x5c5c5c5c5c5c5c5c
)

var (
	zeroMAC [sha256.Size]byte
	// hkdfFirstBlock is the input of HKDF-Expand's only round when info is empty.
	hkdfFirstBlock = []byte{1}
	hkdfSalts      = [...][]byte{
		TypeMapRegister:  []byte("Map-Register Authentication"),
		TypeMapNotify:    []byte("Map-Notify Authentication"),
		TypeMapNotifyAck: []byte("Map-Notify-Ack Authentication"),
		// No specification gives Info messages a salt.
		TypeInfo: []byte("Map-Register Authentication"),
	}
)

// Signer makes and checks MACs. The zero value is ready; it is not safe for
// concurrent use. It builds HMAC on reused hash states, because crypto/hmac
// allocates for every key and a Map-Server changes keys with every message.
type Signer struct {
	sha1, sha256 hash.Hash
	key, pad     [hashBlockSize]byte
	sum          [sha256.Size]byte
}

// Sign fills in the MAC of a message that was written from body. It leaves a
// message whose Auth is not supported unsigned.
func (s *Signer) Sign(message []byte, body *SignedBody, secret []byte) {
	if !body.Auth.Supported() {
		return
	}
	if body.Auth.SkipIdentity && body.HasIdentity {
		message = message[:len(message)-identityLen]
	}
	copy(message[macOffset:], s.mac(message, body.Auth, secret))
}

// Verify reports whether the message that body was decoded from is signed with secret. The MAC may cover the whole
// message or end at the last locator, and body.Auth.SkipIdentity records which.
func (s *Signer) Verify(message []byte, body *SignedBody, secret []byte) bool {
	if !body.Auth.Supported() {
		return false
	}
	given := message[macOffset : macOffset+body.Auth.Length]
	matches := func(span []byte) bool {
		return subtle.ConstantTimeCompare(given, s.mac(span, body.Auth, secret)) == 1
	}
	if matches(message[:len(message)-body.unsignedLen]) {
		body.Auth.SkipIdentity = false
		return true
	}
	body.Auth.SkipIdentity = body.trailerLen > 0 && matches(message[:len(message)-body.trailerLen])
	return body.Auth.SkipIdentity
}

func (s *Signer) init() {
	if s.sha1 == nil {
		s.sha1 = sha1.New()
		s.sha256 = sha256.New()
	}
}

// mac returns the MAC of span as if its authentication data were zero.
func (s *Signer) mac(span []byte, auth Auth, secret []byte) []byte {
	s.init()
	h := s.sha256
	switch auth.Algorithm {
	case HMACSHA1:
		h = s.sha1
	case HMACSHA256HKDF:
		// RFC 9301 §5.6 with RFC 5869: the nonce and the secret are the input keying material.
		pseudorandomKey := s.hmac(h, hkdfSalts[TypeOf(span)], span[4:headerLen], secret, nil)
		secret = s.hmac(h, pseudorandomKey, hkdfFirstBlock, nil, nil)
	}
	full := s.hmac(h, secret, span[:macOffset], zeroMAC[:auth.Length], span[macOffset+auth.Length:])
	return full[:auth.Length]
}

// hmac is RFC 2104 over three pieces. The result is valid until the next call,
// and may be that call's key.
func (s *Signer) hmac(h hash.Hash, key, first, second, third []byte) []byte {
	if len(key) > hashBlockSize {
		h.Reset()
		h.Write(key)
		key = h.Sum(s.sum[:0])
	}
	keyLen := copy(s.key[:], key)
	clear(s.key[keyLen:])
	s.start(h, innerPad)
	h.Write(first)
	h.Write(second)
	h.Write(third)
	inner := h.Sum(s.sum[:0])
	s.start(h, outerPad)
	h.Write(inner)
	return h.Sum(s.sum[:0])
}

// start resets h and feeds it the key XOR pad, as both hashes of an HMAC begin.
func (s *Signer) start(h hash.Hash, pad uint64) {
	for i := 0; i < hashBlockSize; i += 8 {
		be.PutUint64(s.pad[i:], be.Uint64(s.key[i:])^pad)
	}
	h.Reset()
	h.Write(s.pad[:])
}
