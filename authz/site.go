package authz

import (
	"log/slog"
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// Secret is a shared key. It prints and logs as a placeholder.
type Secret []byte

const hiddenSecret = "(secret)"

// String hides the key.
func (Secret) String() string { return hiddenSecret }

// GoString hides the key.
func (Secret) GoString() string { return hiddenSecret }

// LogValue hides the key.
func (Secret) LogValue() slog.Value { return slog.StringValue(hiddenSecret) }

// MarshalText hides the key.
func (Secret) MarshalText() ([]byte, error) { return []byte(hiddenSecret), nil }

// Key is one of a site's keys. Several may share an ID, so that routers which
// only know key ID 0 can rotate too.
type Key struct {
	ID     uint8
	Secret Secret
	// Label names the key to operators.
	Label string
}

// Prefix is EID space that a site may register.
type Prefix struct {
	EID           lisp.EID
	MoreSpecifics bool
}

// Site is a customer's network, whose ETRs register with us.
type Site struct {
	Name string
	// Customer owns it, unless that is "". It has no bearing on packets.
	Customer string
	Keys     []Key
	Prefixes []Prefix
	// AllowedRLOCs limits the locators that it may register. Empty allows any.
	AllowedRLOCs []netip.Prefix
	// MaxPrefixes is its quota of registered prefixes. Zero is no limit.
	MaxPrefixes int

	Disabled bool
	// Suspended says that its customer is disabled. Disabled must then be set too.
	Suspended bool
	// ProxyReply answers for the site even if its ETRs do not ask for that.
	ProxyReply bool
	// StrictReplay demands rising nonces (RFC 9301 §5.6).
	StrictReplay bool
	// NoGleaningBit relays IP packets without the G bit, for routers that reject it.
	NoGleaningBit bool
	// GPE says that all its locators speak LISP-GPE.
	GPE bool
	// NoSubscriptions gives those who subscribe to its prefixes the ordinary answer.
	NoSubscriptions bool
}
