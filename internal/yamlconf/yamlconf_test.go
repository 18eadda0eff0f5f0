package yamlconf_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/yamlconf"
)

type secret string

func (secret) IsSecret() {}

type key struct {
	ID     int    `json:"id"`
	Secret secret `json:"secret,omitempty"`
}

type site struct {
	Name      string   `json:"name"`
	Keys      []key    `json:"keys,omitempty"`
	Instances []uint32 `json:"instances,omitempty"`
	Enabled   *bool    `json:"enabled,omitempty"`
}

type document struct {
	Listen struct {
		Admin string `json:"admin"`
	} `json:"listen,omitzero"`
	DataDir string `json:"data_dir,omitempty"`
	Sites   []site `json:"sites,omitempty"`
}

// load refuses a key ID over 255.
func load(t *testing.T, text string) (doc document, err error) {
	err = yamlconf.Load(conftest.File(t, text), &doc, func(root *yamlconf.Field) {
		for i, site := range doc.Sites {
			for j, key := range site.Keys {
				root.Key("sites").Item(i).Key("keys").Item(j).Key("id").Uint8(key.ID)
			}
		}
	})
	return doc, err
}

func siteWithKey(key string) string {
	return "sites:\n- name: b\n  enabled: yes\n  keys:\n  - " + key + "\n"
}

// faults have one problem each. want is how its text goes on after "a.yaml:".
var faults = []struct{ text, want string }{
	{"\nlisen: {}", "2: lisen: unknown key; did you mean listen?"},
	{"colour: blue", "1: colour: unknown key; expected one of listen,"},
	{"data_dir: a\nData_Dir: b", "2: data_dir: already set on line 1"},
	{"- a", `1: expected "key: value" pairs`},
	{"sites: {name: b}", "1: sites: expected a list"},
	{"sites:\n-\n", "2: sites[0]: expected a value"},
	{"\nsites: [", "2: not valid YAML"},
	{"listen:\n\tadmin: x", "2: not valid YAML: expected spaces for indentation"},
	{"sites: []\ndata_dir:\u00a0a\nlimits: {}", "2: not valid YAML: expected a space, found a no-break space"},
	{"```yaml\nsites: []\n```", "1: not valid YAML: remove the Markdown code fence"},
	{"\n\ndata_dir: \x1b", "3: not valid YAML: control characters"},
	{"\ndata_dir: caf\xe9", "2: not UTF-8"},
	{"data_dir: a\n---\ndata_dir: b", "2: expected one YAML document"},
	{"listen: &a {<<: *a}", "1: listen: expected merges at most 16 deep"},

	{siteWithKey("{id: hunter2, secret: x}"), "5: sites[0].keys[0].id: expected a whole number"},
	{siteWithKey("hunter2"), `5: sites[0].keys[0]: expected "key: value"`},
	{siteWithKey("{secret:hunter2}"), "5: sites[0].keys[0]: unknown key in column 6"},
	{siteWithKey("{secret: a,hunter2}"), "5: sites[0].keys[0]: unknown key in column 16"},
	{siteWithKey("secret: *hunter2"), "5: not valid YAML: an alias has no anchor"},
	{siteWithKey("secret: !hunter2 x"), "5: sites[0].keys[0].secret: expected a value without a YAML tag"},
}

func TestEachFaultIsOneProblemWithLineAndKey(t *testing.T) {
	for _, c := range faults {
		_, err := load(t, c.text)
		conftest.OneProblem(t, c.text, err, c.want)
	}
}

func TestProblemsComeTogetherInOrderAndBounded(t *testing.T) {
	_, err := load(t, siteWithKey("id: 256")+"colour: blue\n")
	if problems, _ := errors.AsType[yamlconf.Problems](err); len(problems) != 2 || problems[0].Line != 5 || problems[1].Line != 6 {
		t.Errorf("got %v", err)
	}
	_, err = load(t, conftest.Numbered("key%d: x\n", 100))
	if problems, _ := errors.AsType[yamlconf.Problems](err); len(problems) != 20 || !strings.HasSuffix(err.Error(), "stopped after 20 problems") {
		t.Errorf("got %v", err)
	}
}

func TestOversizedFilesAreRefused(t *testing.T) {
	t.Parallel()
	for want, text := range map[string]string{
		"aliases expand": "sites: [&a {instances: [" + strings.Repeat("1,", 2000) + "]}" + strings.Repeat(",*a", 2000) + "]",
		"max depth":      "sites: " + strings.Repeat("[", 20_000),
		"lines, commas":  strings.Repeat("\n", 4_000_001),
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.200v, want %q", err, want)
		}
	}
}

func TestOwnKeysWinOverMergedOnes(t *testing.T) {
	doc, err := load(t, "sites:\n- &a {name: a, instances: 7}\n- {<<: [*a], name: b}\n")
	conftest.Same(t, doc.Sites[1], site{Name: "b", Instances: []uint32{7}}, err)
}

func TestWrittenDocumentsQuoteTextAndLoadAgain(t *testing.T) {
	doc := document{Sites: []site{
		{Name: "a\x1b", Keys: []key{{Secret: "007"}, {ID: 1, Secret: " x: #"}}, Instances: []uint32{1, 2}},
		{Name: "no", Enabled: new(false)},
	}}
	var text strings.Builder
	err := yamlconf.Write(&text, doc)
	conftest.Same(t, text.String(), `sites:
  - name: "a\x1b"
    keys:
      - id: 0
        secret: "007"
      - id: 1
        secret: " x: #"
    instances: [1, 2]
  - name: "no"
    enabled: false
`, err)
	again, err := load(t, text.String())
	conftest.Same(t, again, doc, err)
}
