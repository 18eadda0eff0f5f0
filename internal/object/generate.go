package object

import (
	"crypto/rand"
	"encoding/hex"
	"slices"
)

// NewSecret returns 160 random bits, as text that no router needs quoted.
func NewSecret() Secret {
	var random [20]byte
	rand.Read(random[:])
	return Secret(hex.EncodeToString(random[:]))
}

// GenerateKeys gives the site a key if it has none, and a secret to each key that lacks one. It returns those keys.
func (s *Site) GenerateKeys() (generated []Key) {
	s.Keys = slices.Clone(s.Keys)
	if len(s.Keys) == 0 {
		s.Keys = []Key{{Label: "key-1"}}
	}
	for i := range s.Keys {
		if s.Keys[i].Secret == "" {
			s.Keys[i].Secret = NewSecret()
			generated = append(generated, s.Keys[i])
		}
	}
	return generated
}
