package object

import (
	"strings"

	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// HostBits returns a warning for each text that is a prefix with bits set beyond its length.
func HostBits(texts ...string) (warnings []string) {
	for _, text := range texts {
		prefix, err := lisp.ParseEID(text)
		if err == nil && hasHostBits(text, prefix) {
			warnings = append(warnings, yamlconf.HostBitsWarning(text, prefix))
		}
	}
	return warnings
}

// hasHostBits compares a prefix with the text that it was read from.
func hasHostBits(text string, prefix lisp.EID) bool {
	address, _, hasLength := strings.Cut(text, "/")
	if !hasLength || prefix.Family() == lisp.Name {
		return false
	}
	host, err := lisp.ParseEID(address)
	return err == nil && host != prefix.First()
}

// Review returns warnings: what is allowed in the site but probably not meant.
func (s Site) Review() yamlconf.Problems {
	return yamlconf.CollectWarnings(func(at *yamlconf.Field) { s.compile(at, yamlconf.Unique[lisp.EID]{}) })
}

// Review returns warnings: what is allowed in the subscriber but probably not meant.
func (s Subscriber) Review() yamlconf.Problems {
	return yamlconf.CollectWarnings(func(at *yamlconf.Field) { s.compile(at, newSubscriberClaims()) })
}

// Review returns warnings: what is allowed in the objects but probably not meant.
func (s Set) Review() yamlconf.Problems { return yamlconf.CollectWarnings(s.ValidateAt) }
