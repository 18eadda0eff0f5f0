package importer

import (
	"strings"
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

func TestSubscriberKeepsItsSiteWhenThatIsRenamed(t *testing.T) {
	var batch Batch
	for _, prefix := range []string{"10.0.0.0/8", "11.0.0.0/8"} {
		text := "nat: {enabled: true}\nsubscribers: [{name: s, sites: [a]}]\n" +
			"sites: [{name: a, keys: [{secret: k}], prefixes: [{eid: " + prefix + "}]}]"
		if err := batch.Add([]byte(text), Options{ParseOwn: parseOwn}); err != nil {
			t.Fatal(err)
		}
	}
	r := batch.Finish()
	if r.Sites[1].Name != "a-2" || r.Subscribers[0].Sites[0] != "a" || r.Subscribers[1].Sites[0] != "a-2" {
		t.Errorf("got %+v", r.Set)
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

func TestTextOfNoSyntaxIsToldWhy(t *testing.T) {
	escaped := strings.ReplaceAll(siteA, "\n", `\n`)
	for text, want := range map[string]string{
		" \n":                       "the file is empty",
		escaped:                     "real line ends",
		"config: '" + escaped + "'": "real line ends",
		"{'r1': '" + escaped + "'}": "real line ends",
		"```yaml\nsites: []\n```":   "code fence",
		"// ours\n{\"sites\": []}":  "comments that start with //",
	} {
		_, err := readText([]byte(text), Options{ParseOwn: parseOwn})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}
