package yamlconf

import (
	"bytes"
	"encoding/json"
	"regexp"
)

// jsonEscape matches the two escapes of JSON that the YAML parser refuses: a slash, and a surrogate pair.
// It also matches an escaped backslash, whose second half must not be taken for the start of an escape.
var jsonEscape = regexp.MustCompile(`\\[\\/]|\\u(?i:d[89ab]..)\\u(?i:d[c-f]..)`)

// jsonAsYAML rewrites those escapes if text is JSON. In YAML a backslash may be an ordinary character.
func jsonAsYAML(text []byte) []byte {
	if !bytes.Contains(text, []byte(`\`)) || !json.Valid(text) {
		return text
	}
	return jsonEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
		if string(escape) == `\\` {
			return escape
		}
		var character string
		_ = json.Unmarshal([]byte(`"`+string(escape)+`"`), &character) // it has been validated
		return []byte(character)
	})
}
