package lisp

import (
	"bytes"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"slices"
	"testing"
)

// referenceMAC is RFC 9301 §5.6 on the standard library.
func referenceMAC(t *testing.T, unsigned []byte, auth Auth, secret []byte, salt string) []byte {
	t.Helper()
	hash := sha256.New
	switch auth.Algorithm {
	case HMACSHA1:
		hash = sha1.New
	case HMACSHA256HKDF:
		var err error
		secret, err = hkdf.Key(sha256.New, slices.Concat(unsigned[4:12], secret), []byte(salt), "", 32)
		must(t, err)
	}
	if auth.SkipIdentity {
		unsigned = unsigned[:len(unsigned)-24]
	}
	mac := hmac.New(hash, secret)
	mac.Write(unsigned)
	return mac.Sum(nil)[:auth.Length]
}

func macForms() (forms []Auth) {
	for algorithm, lengths := range map[Algorithm][]uint16{HMACSHA1: {12, 20}, HMACSHA256: {16, 32}, HMACSHA256HKDF: {16, 32}} {
		for _, length := range lengths {
			forms = append(forms, Auth{Algorithm: algorithm, Length: length}, Auth{Algorithm: algorithm, Length: length, SkipIdentity: true})
		}
	}
	return forms
}

func TestMACsAgreeWithTheStandardLibrary(t *testing.T) {
	var signer Signer // one for all, so that state left by a key would show
	for salt, m := range map[string]codec{
		"Map-Register Authentication":   &MapRegister{SignedBody: signedBody(true)},
		"Map-Notify Authentication":     &MapNotify{SignedBody: signedBody(true)},
		"Map-Notify-Ack Authentication": &MapNotify{SignedBody: signedBody(true), Ack: true},
	} {
		for _, auth := range macForms() {
			for _, size := range []int{200, 65, 64, 63, 7, 0} { // around the block size
				secret := bytes.Repeat([]byte{byte(size + 1)}, size)
				bodyOf(m).Auth = auth
				wire, want := m.AppendTo(nil), m.AppendTo(nil)
				copy(want[16:], referenceMAC(t, wire, auth, secret, salt))
				signer.Sign(wire, bodyOf(m), secret)
				wantBytes(t, wire, want)

				got := blank(TypeOf(want))
				must(t, got.Decode(want))
				if signer.Verify(want, bodyOf(got), []byte("a guess")) || !signer.Verify(want, bodyOf(got), secret) {
					t.Errorf("%s, %+v, key of %d bytes: wrong verdict", salt, auth, size)
				}
				wantEqual(t, bodyOf(got).Auth, auth)
			}
		}
	}
}

func TestEveryByteOfTheSpanIsCovered(t *testing.T) {
	var signer Signer
	secret := []byte("secret")
	for _, auth := range macForms() {
		m := MapRegister{SignedBody: signedBody(true)}
		m.Auth = auth
		wire := m.AppendTo(nil)
		signer.Sign(wire, &m.SignedBody, secret)
		for i := range wire {
			wire[i] ^= 1
			taken := m.Decode(wire) == nil && signer.Verify(wire, &m.SignedBody, secret)
			// RFC 9301's own span leaves the xTR-ID and site-ID open to change.
			if uncovered := auth.SkipIdentity && i >= len(wire)-24; taken != uncovered {
				t.Errorf("%+v with byte %d changed: taken is %t", auth, i, taken)
			}
			wire[i] ^= 1
		}
	}
}

func TestOtherMACFormsNeverVerify(t *testing.T) {
	var signer Signer
	secret := []byte("secret")
	for algorithm := range Algorithm(5) {
		for length := range uint16(33) {
			auth := Auth{Algorithm: algorithm, Length: length}
			if slices.Contains(macForms(), auth) || algorithm == HMACSHA1 && length > sha1.Size {
				continue
			}
			m := MapRegister{SignedBody: SignedBody{Auth: auth}}
			wire := m.AppendTo(nil)
			copy(wire[16:], referenceMAC(t, wire, auth, secret, "Map-Register Authentication"))
			must(t, m.Decode(wire))
			if auth.Supported() || signer.Verify(wire, &m.SignedBody, secret) {
				t.Errorf("%+v is taken", auth)
			}
		}
	}
}
