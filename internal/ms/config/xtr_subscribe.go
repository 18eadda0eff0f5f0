package config

import (
	"math"

	"github.com/lispms/lispms/internal/mapclient/subscribe"
)

// Subscribe is the key with which another's Map-Server signs what it publishes to us.
type Subscribe struct {
	KeyID  int    `json:"key_id"`
	Secret Secret `json:"secret,omitempty"`
	// SecretFile is replaced with Secret on loading.
	SecretFile string `json:"secret_file,omitempty"`
}

func (s *Subscribe) readSecret(at *place, dir string) {
	if s != nil {
		s.Secret, s.SecretFile = at.secretOrFile("secret", s.Secret, s.SecretFile, dir), ""
	}
}

func (s *Subscribe) compile(at *place, hasResolvers bool) *subscribe.Key {
	if s == nil {
		return nil
	}
	if !hasResolvers {
		at.fail("expected only with resolvers, since subscriptions are sent to them")
	}
	return &subscribe.Key{
		ID:     uint8(at.key("key_id").upTo(math.MaxUint8, s.KeyID)),
		Secret: Key{Secret: s.Secret, SecretFile: s.SecretFile}.compile(at).Secret,
	}
}
