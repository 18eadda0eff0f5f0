package catalog

import (
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/object"
)

// LabelKeys returns keys that all have a label. A new one is not among those of
// the keys before the change either, so that it means one secret only.
func LabelKeys(keys, before []object.Key) []object.Key {
	keys = slices.Clone(keys)
	highest := 0
	for _, key := range slices.Concat(keys, before) {
		var n int
		if _, err := fmt.Sscanf(key.Label, "key-%6d", &n); err == nil {
			highest = max(highest, n)
		}
	}
	for i := range keys {
		if keys[i].Label == "" {
			highest++
			keys[i].Label = fmt.Sprintf("key-%d", highest)
		}
	}
	return keys
}

// MergeKeys completes keys that were sent without their secrets from the stored
// ones. A key that matches none stays without, for Compile to refuse.
func MergeKeys(sent, stored []object.Key) []object.Key {
	if sent == nil {
		return stored
	}
	sent = slices.Clone(sent)
	for i, key := range sent {
		matches := slices.DeleteFunc(slices.Clone(stored), func(old object.Key) bool {
			switch {
			case key.Label != "":
				return key.Secret != "" || old.Label != key.Label
			case key.Secret != "":
				return old.ID != key.ID || old.Secret != key.Secret
			}
			return old.ID != key.ID
		})
		if len(matches) == 1 {
			sent[i].Secret, sent[i].Label = matches[0].Secret, matches[0].Label
		}
	}
	return LabelKeys(sent, stored)
}

// WithoutSecrets returns a site that may be shown.
func WithoutSecrets(site object.Site) object.Site {
	site.Keys = hideSecrets(site.Keys)
	return site
}

// SubscriberWithoutSecrets returns a subscriber that may be shown.
func SubscriberWithoutSecrets(subscriber object.Subscriber) object.Subscriber {
	return subscriber.WithPubSubKeys(hideSecrets(subscriber.PubSubKeys()))
}

func hideSecrets(keys []object.Key) []object.Key {
	keys = slices.Clone(keys)
	for i := range keys {
		keys[i].Secret = ""
	}
	return keys
}

func keysOf[T Document](doc T) []object.Key {
	switch doc := any(doc).(type) {
	case object.Site:
		return doc.Keys
	case object.Subscriber:
		return doc.PubSubKeys()
	}
	return nil
}
