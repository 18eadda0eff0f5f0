package object

import (
	"cmp"
	"time"
)

// Token is a bearer token of the API, as it is stored.
type Token struct {
	Role string `json:"role"`
	// Customer limits the token to that customer's objects.
	Customer string `json:"customer,omitempty"`
	// Expires is zero for never.
	Expires time.Time `json:"expires,omitzero"`
	// Hash is the SHA-256 of the token, in hexadecimal.
	Hash string `json:"sha256"`
	// LimitedHash takes the place of Hash in a token with a limit that the first release does not know.
	// That release drops this field with the limit, so it never takes the token for an unlimited one.
	LimitedHash string    `json:"limited_sha256,omitempty"`
	Created     time.Time `json:"created"`
}

// WithHash returns the token with its hash in the field that its limits call for.
func (t Token) WithHash(hash string) Token {
	firstReleaseKnowsRole := t.Role == "admin" || t.Role == "read-only"
	if firstReleaseKnowsRole && t.Customer == "" && t.Expires.IsZero() {
		t.Hash = hash
	} else {
		t.LimitedHash = hash
	}
	return t
}

// StoredHash returns the hash, or "" if the first release has stored the token without it.
func (t Token) StoredHash() string { return cmp.Or(t.Hash, t.LimitedHash) }

// Expired reports whether the token's time is over.
func (t Token) Expired(now time.Time) bool { return !t.Expires.IsZero() && !now.Before(t.Expires) }
