package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// pieceSize is the most JSON that the library gets to validate at once, unless it is one string.
const pieceSize = 4 << 10

// validateBody checks JSON against a schema piece by piece, and stops at maxFieldErrors.
func validateBody(schemas huma.Registry, schema *huma.Schema, text []byte) *apitypes.Error {
	if !json.Valid(text) {
		return malformed(json.Unmarshal(text, &struct{}{}))
	}
	v := validator{schemas: schemas, path: huma.NewPathBuffer(nil, 0)}
	v.path.Push("body")
	v.validate(schema, bytes.TrimSpace(text))
	if len(v.result.Errors) > 0 {
		return errorWithCauses(http.StatusUnprocessableEntity, "validation failed", v.result.Errors...)
	}
	return nil
}

// malformed refuses a body that is not JSON.
func malformed(cause error) *apitypes.Error {
	detail := &huma.ErrorDetail{Location: "body", Message: cause.Error()}
	return errorWithCauses(http.StatusBadRequest, "validation failed", detail)
}

type validator struct {
	schemas huma.Registry
	path    *huma.PathBuffer
	result  huma.ValidateResult
}

func (v *validator) full() bool { return len(v.result.Errors) >= maxFieldErrors }

func (v *validator) validate(schema *huma.Schema, text []byte) {
	for schema.Ref != "" {
		schema = v.schemas.SchemaFromRef(schema.Ref)
	}
	// The library sees the value less the parts that were checked by themselves.
	var rest any
	switch {
	case !isLarge(text):
		rest = v.decode(text)
	case text[0] == '{':
		rest = v.validateMembers(schema, text)
	default:
		v.validateItems(schema.Items, text)
		rest = []any{}
	}
	huma.Validate(v.schemas, schema, v.path, huma.ModeWriteToServer, rest, &v.result)
}

// isLarge reports whether text is a list or an object that must be taken apart.
func isLarge(text []byte) bool { return len(text) > pieceSize && (text[0] == '[' || text[0] == '{') }

func (v *validator) decode(text []byte) (value any) {
	err := json.Unmarshal(text, &value)
	_, outOfRange := errors.AsType[*json.UnmarshalTypeError](err)
	if outOfRange {
		v.result.Add(v.path, nil, "a number is out of range")
	}
	return value
}

func (v *validator) validateItems(schema *huma.Schema, list []byte) {
	index := 0
	for _, item := range children(list) {
		if schema == nil || v.full() {
			return
		}
		v.path.PushIndex(index)
		switch string(item) {
		case "{}", `""`, "null":
			// No list takes these, and decoded they need many times their size.
			v.result.Add(v.path, nil, "expected a value, found an empty item")
		default:
			v.validate(schema, item)
		}
		v.path.Pop()
		index++
	}
}

// validateMembers checks an object's large members, and returns it with null in their place.
func (v *validator) validateMembers(schema *huma.Schema, object []byte) map[string]any {
	rest := map[string]any{}
	for quoted, value := range children(object) {
		key, _ := v.decode(quoted).(string)
		if !isLarge(value) {
			rest[key] = v.decode(value)
			continue
		}
		rest[key] = nil
		for name, property := range schema.Properties {
			if strings.EqualFold(name, key) { // as the decoder matches them
				v.path.Push(name)
				v.validate(property, value)
				v.path.Pop()
			}
		}
	}
	return rest
}
