package catalog

import (
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/object"
)

// labelKeys returns keys that all have a label. A new label also differs from
// those in before, so that a label never comes to mean another secret.
func labelKeys(keys, before []object.Key) []object.Key {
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
		matches := slices.DeleteFunc(slices.Clone(stored), func(old object.Key) bool { return !refersTo(key, old) })
		if len(matches) == 1 {
			sent[i].Secret = matches[0].Secret
			sent[i].Label = matches[0].Label
		}
	}
	return labelKeys(sent, stored)
}

// refersTo reports whether a key that was sent stands for a stored one.
func refersTo(sent, stored object.Key) bool {
	switch {
	case sent.Label != "" && sent.Secret != "":
		return false // it is complete, and may be a new secret under an old label
	case sent.Label != "":
		return sent.Label == stored.Label
	case sent.Secret != "":
		return sent.ID == stored.ID && sent.Secret == stored.Secret
	}
	return sent.ID == stored.ID
}
