package object

import (
	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/yamlconf"
)

const maxKeys = 8

// Key is one of the keys of a site or subscriber.
type Key struct {
	ID int `json:"id" required:"false"`
	// Label tells a site's keys apart where their secrets are not shown.
	Label  string `json:"label,omitempty"`
	Secret Secret `json:"secret,omitempty" writeOnly:"true"`
	// SecretFile is for configuration files only, where loading replaces it with Secret.
	SecretFile string `json:"secret_file,omitempty" hidden:"true"`
}

func loadKeySecrets(at *yamlconf.Field, keys []Key, dir string) {
	for i := range yamlconf.Each(at, keys) {
		loadSecretFile(at.Item(i), "secret", &keys[i].Secret, &keys[i].SecretFile, dir)
	}
}

func compileKeys(at *yamlconf.Field, keys []Key) []authz.Key {
	if len(keys) == 0 || len(keys) > maxKeys {
		at.Failf("expected 1 to %d keys, found %d", maxKeys, len(keys))
	}
	var compiled []authz.Key
	labels := yamlconf.Unique[string]{}
	for i, key := range yamlconf.Each(at, keys) {
		item := at.Item(i)
		if key.Label != "" {
			label := ReadName(item.Key("label"), key.Label)
			if label != "" {
				labels.Add(label, item.Key("label"))
			}
		}
		compiled = append(compiled, authz.Key{
			Secret: CompileSecret(item, key.Secret, key.SecretFile),
			ID:     item.Key("id").Uint8(key.ID),
			Label:  key.Label,
		})
	}
	return compiled
}

// Subscribe is the key with which another provider's Map-Server signs the changes
// that it publishes to us (RFC 9437). A router has one, and so may each peer of a server.
type Subscribe struct {
	KeyID      int    `json:"key_id"`
	Secret     Secret `json:"secret,omitempty"`
	SecretFile string `json:"secret_file,omitempty"`
}

// LoadSecret replaces SecretFile with the secret in it. s may be nil.
func (s *Subscribe) LoadSecret(at *yamlconf.Field, dir string) {
	if s != nil {
		LoadSecret(at, "secret", &s.Secret, &s.SecretFile, dir)
	}
}

// CompileAt checks the key, and that there are Map-Resolvers to subscribe at.
func (s *Subscribe) CompileAt(at *yamlconf.Field, hasResolvers bool) (keyID uint8, secret authz.Secret) {
	if !hasResolvers {
		at.Fail("expected only with resolvers, since subscriptions are sent to them")
	}
	return at.Key("key_id").Uint8(s.KeyID), CompileSecret(at, s.Secret, s.SecretFile)
}
