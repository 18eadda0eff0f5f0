package importer

import (
	"testing"

	"github.com/lispms/lispms/internal/object"
)

func TestSyntaxIsDetected(t *testing.T) {
	for text, want := range map[string]string{
		"# ours\n---\nsites:\n- name: a": "lispms",
		`{"sites": []}`:                  "lispms",
		"Sites:\nname,prefix,secret\n":   "csv",
		"r1#show run\nrouter lisp\n":     "cisco",
		"lisp-site {\n":                  "oor",
		"lisp site {\n":                  "lispers",
		"hello\n":                        "",
	} {
		if got := detectSyntax([]byte(text)); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestServerSettingsInOurOwnFileAreNoted(t *testing.T) {
	parse := func([]byte) (object.Set, error) {
		return object.Set{Sites: []object.Site{{Name: "a", Disabled: true}}}, nil
	}
	r, err := readText([]byte("sites: [{name: a}]\ndata_dir: x\n"), Options{ParseOwn: parse})
	if err != nil || len(r.Sites) != 1 || len(r.Notes) != 1 || r.Notes[0].Line != 2 {
		t.Errorf("got %+v, %v", r, err)
	}
}
