package object

import (
	"bytes"
	"encoding/json"
	"slices"
)

// Document is any kind of object.
type Document interface {
	Customer | Site | Subscriber | Mapping | Token
}

// JSON returns the stored form of a document, or of another plain value that cannot fail to encode.
func JSON[T any](value T) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // the audit log shows this text to people
	_ = encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes())
}

// WithoutSecrets returns a site that may be shown.
func (s Site) WithoutSecrets() Site {
	s.Keys = hideSecrets(s.Keys)
	return s
}

// WithoutSecrets returns a subscriber that may be shown.
func (s Subscriber) WithoutSecrets() Subscriber { return s.WithPubSubKeys(hideSecrets(s.PubSubKeys())) }

func hideSecrets(keys []Key) []Key {
	keys = slices.Clone(keys)
	for i := range keys {
		keys[i].Secret = ""
	}
	return keys
}
