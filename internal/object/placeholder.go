package object

import (
	"errors"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/yamlconf"
)

// What a router's configuration has where the server does not tell, or does not know, a value.
const (
	SecretPlaceholder = "<SECRET>"
	RLOCPlaceholder   = "<RLOC>"
)

var errPlaceholder = errors.New("expected the key itself, found a placeholder that lispms prints in its place")

// CheckNotPlaceholder refuses the texts that lispms prints where a value belongs. Compiling does not
// make this check, because a database that holds such a key must still open.
func (s Secret) CheckNotPlaceholder() error {
	bare := strings.Trim(string(s), " \t\r\n'\"")
	for _, placeholder := range []string{SecretPlaceholder, RLOCPlaceholder, authz.Secret(nil).String()} {
		if strings.EqualFold(bare, placeholder) {
			return errPlaceholder
		}
	}
	return nil
}

func refusePlaceholder(at *yamlconf.Field, secret Secret) {
	if err := secret.CheckNotPlaceholder(); err != nil {
		at.Fail(err.Error())
	}
}

// RefusePlaceholders checks the keys of a site or subscriber, which are the list at.
func RefusePlaceholders(at *yamlconf.Field, keys []Key) {
	for i, key := range keys {
		refusePlaceholder(at.Item(i).Key("secret"), key.Secret)
	}
}

// RefusePlaceholders checks all keys. An import does without it at first, and disables those objects instead.
func (s Set) RefusePlaceholders(at *yamlconf.Field) {
	for i, site := range s.Sites {
		RefusePlaceholders(at.Key("sites").Item(i).Key("keys"), site.Keys)
	}
	for i, subscriber := range s.Subscribers {
		RefusePlaceholders(at.Key("subscribers").Item(i).Key("pubsub").Key("keys"), subscriber.PubSubKeys())
	}
}
