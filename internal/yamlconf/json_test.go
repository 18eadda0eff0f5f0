package yamlconf

import (
	"strings"
	"testing"
)

func TestEscapesOfJSON(t *testing.T) {
	for text, want := range map[string]string{
		`{"note": "\ud83d\ude00 \uD83D\uDE00 \u00e9"}`: "😀 😀 é",
		"{\n\t\"note\": \"10.0.0.0\\/8\"\n}":           "10.0.0.0/8",
		`{"note": "\\ud83d\\ude00 \\/ \\\/"}`:          `\ud83d\ude00 \/ \/`,
		`note: '\ud83d\ude00 \/'`:                      `\ud83d\ude00 \/`,
	} {
		var got lists
		if err := Parse([]byte(text), &got, got.check); err != nil || got.Note != want {
			t.Errorf("%s gives %q and %v, want %q", text, got.Note, err, want)
		}
	}
	if Parse([]byte(`{"note": "\ud83d"}`), &lists{}, func(*Field) {}) == nil {
		t.Error("half a surrogate pair was accepted")
	}
}

func TestKeyOfJSONCountsOnce(t *testing.T) {
	const member = `"name": "leaf-a",` // a key and a comma
	if problems := checkValues([]byte(strings.Repeat(member, maxValues/2))); problems != nil {
		t.Error(problems)
	}
	if checkValues([]byte(strings.Repeat(member, maxValues/2+1))) == nil {
		t.Error("a text beyond the limit was accepted")
	}
}
