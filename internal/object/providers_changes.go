package object

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
)

// ProvidersChanges returns the fields that differ between two versions of a document, but for those
// that its customer may change. Those are listed here, so a new field is the provider's.
func ProvidersChanges[T Document](before, after T) (fields []string) {
	was := providersFields(before)
	is := providersFields(after)
	both := maps.Clone(was)
	maps.Copy(both, is)
	for _, field := range slices.Sorted(maps.Keys(both)) {
		if !bytes.Equal(was[field], is[field]) {
			fields = append(fields, field)
		}
	}
	return fields
}

func providersFields[T Document](doc T) (fields map[string]json.RawMessage) {
	var text []byte
	switch own := any(doc).(type) {
	case Customer:
		own.Description = ""
		text = JSON(own)
	case Site:
		own.Description = ""
		own.Keys = nil
		text = JSON(own)
	case Subscriber:
		own.Description = ""
		text = JSON(own.WithPubSubKeys(nil))
	default:
		text = JSON(doc)
	}
	_ = json.Unmarshal(text, &fields) // cannot fail: we have just written it
	return fields
}
