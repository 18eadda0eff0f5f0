package yamlconf

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/xrash/smetrics"
	"go.yaml.in/yaml/v3"
)

// Secret is implemented by string types that hold a key or a password. Such a
// value is read exactly as typed, even if it is "null" or ends with a space.
type Secret interface{ IsSecret() }

func isSecret(t reflect.Type) bool { return t.Implements(reflect.TypeFor[Secret]()) }

// schema is the keys of a struct, from its json tags.
type schema struct {
	names     []string       // by field index
	fields    map[string]int // by folded name
	hasSecret bool
}

func (d *decoder) schemaOf(t reflect.Type) *schema {
	s := d.schemas[t]
	if s != nil {
		return s
	}
	s = &schema{fields: map[string]int{}}
	for i := range t.NumField() {
		name, _, _ := strings.Cut(t.Field(i).Tag.Get("json"), ",")
		s.names = append(s.names, name)
		s.fields[fold(name)] = i
		s.hasSecret = s.hasSecret || isSecret(t.Field(i).Type)
	}
	d.schemas[t] = s
	return s
}

var plainKey = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)

// reportUnknownKey takes care not to show a secret. Slips such as "{secret: a,b}"
// and "{secret:ab}" turn part of one into a key, so beside a secret the key is
// named only if it looks like a misspelling. Otherwise its column is given.
func (s *schema) reportUnknownKey(key, value *yaml.Node, at *Field) {
	expected := "expected one of " + strings.Join(s.names, ", ")
	if plainKey.MatchString(key.Value) {
		suggestion := s.nearest(key.Value)
		if suggestion != "" {
			expected = fmt.Sprintf("did you mean %s?", suggestion)
		}
		if !s.hasSecret || (suggestion != "" && !isNull(value)) {
			at.Key(key.Value).failOnLine(key.Line, "unknown key; "+expected)
			return
		}
	}
	const hint = "is a space after a colon or a pair of quotes missing?"
	at.failOnLine(key.Line, fmt.Sprintf("unknown key in column %d (%s); %s", key.Column, hint, expected))
}

// nearest returns the key that word is a likely misspelling of, or "".
func (s *schema) nearest(word string) string {
	suggestion := ""
	best := 2 + min(len(word)/4, 2) // allows one to three wrong letters, by the word's length
	for _, name := range s.names {
		distance := smetrics.WagnerFischer(fold(word), fold(name), 1, 1, 1)
		if distance < best {
			suggestion = name
			best = distance
		}
	}
	return suggestion
}
