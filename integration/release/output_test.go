package release_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// transcript collects the fields that commands print with --json.
type transcript struct {
	*shell
	facts []string
}

// note runs a command. Its name is apart from its arguments, which are not recorded.
func (r *transcript) note(name, arguments string) {
	r.t.Helper()
	r.noteExit(0, name, arguments)
}

func (r *transcript) noteExit(code int, name, arguments string) {
	r.t.Helper()
	r.noteNext(name, json.NewDecoder(strings.NewReader(r.run(code, name+" --json "+arguments))))
}

// follow starts a command that keeps running.
func (r *transcript) follow(name, arguments string) *json.Decoder {
	return json.NewDecoder(r.start(name+" --json "+arguments, r.t.Output()))
}

func (r *transcript) noteNext(name string, output *json.Decoder) {
	r.t.Helper()
	var value any
	if err := output.Decode(&value); err != nil {
		r.t.Fatalf("reading the JSON of lispms %s: %v", name, err)
	}
	r.facts = append(r.facts, valueFacts(name+": ", value)...)
}

func valueFacts(at string, value any) (facts []string) {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			facts = append(facts, at+"."+name)
			facts = append(facts, valueFacts(at+"."+name, field)...)
		}
	case []any:
		for _, item := range value {
			facts = append(facts, valueFacts(at+"[]", item)...)
		}
	}
	return facts
}

func TestJSONOfCommands(t *testing.T) {
	r := &transcript{shell: newShell(t)}
	r.write("key", "a-key-that-is-long-enough\n")
	r.serve("node", listenAt("@10")+inCluster(t))
	r.serve("east", listenAt("@9")+"mappings: [{eid: 198.18.0.0/24, locators: [{rloc: @8}]}]\n")
	r.serve("lispms-data", listenAt("@1")+`
peers: [{name: east, prefixes: [{eid: 198.18.0.0/15}], resolvers: [@9]}]
sites: [{name: bench, keys: [{id: 0, secret_file: key}], prefixes: [{eid: 10.0.0.0/8, more_specifics: true}]}]
`)
	r.addObjects()
	r.sendTraffic()
	r.readState()
	r.changeAndDeleteObjects()
	r.handleFiles()
	r.readRouterCache()
	r.note("version", "")
	r.note("demo", "")
	demo := r.follow("demo --keep", "")
	r.noteNext("demo --keep", demo)
	compareWithRecord(t, "json-commands", r.facts)
}

// followEvents returns once the command has said that it is connected.
func (r *transcript) followEvents() *json.Decoder {
	path := filepath.Join(r.dir, "events.log")
	stderr, err := os.Create(path)
	must(r.t, err)
	defer stderr.Close()
	stdout := r.start("events --json --kind audit", stderr)
	eventually(r.t, "lispms events to connect", func() bool {
		text, err := os.ReadFile(path)
		return err == nil && len(text) > 0
	})
	return json.NewDecoder(stdout)
}

func (r *transcript) addObjects() {
	events := r.followEvents()
	r.note("site add", "b --prefix 203.0.113.0/24 --description text --rloc @2 --map-server @1 --xtr-file b.yaml")
	r.noteNext("events", events)
	r.note("subscriber add", "a --rloc 127.0.0.0/8 --pubsub-key-file key --description text")
	r.note("mapping add", "198.51.100.128/25 --locator @7")
	r.note("token add", "support")
}

func (r *transcript) sendTraffic() {
	site := r.follow("try", "b.yaml --from @3")
	r.noteNext("try", site)
	for _, eid := range []string{"203.0.113.7", "198.18.0.1", "192.0.2.1"} {
		r.note("lig", eid+" --resolver @1 --timeout 30s")
	}
	watch := r.follow("lig --watch", "203.0.113.7 --resolver @1 --timeout 30s --secret-file key")
	r.noteNext("lig --watch", watch)
	r.note("bench", "register --target @1 --source @4 --secret-file key --prefixes 4 --timeout 30s")
}

func (r *transcript) readState() {
	r.note("status", "")
	r.note("status", "--data-dir node")
	r.note("site list", "")
	r.note("site show", "b")
	r.note("site config", "b --rloc @2")
	r.note("site key list", "b")
	r.note("subscriber list", "")
	r.note("subscriber show", "a")
	r.note("mapping list", "")
	r.note("mapping list --static", "")
	r.note("mapping show", "203.0.113.0/24")
	r.note("mapping lookup", "203.0.113.7")
	r.note("mapping history", "203.0.113.0/24")
	r.note("explain", "--from @3 --to 203.0.113.7")
	r.noteExit(8, "explain", "--from 192.0.2.99 --to 203.0.113.7")
	r.note("peer list", "")
	r.note("peer show", "east")
	r.note("subscription list", "")
	r.note("usage", "")
	r.note("token list", "")
}

func (r *transcript) changeAndDeleteObjects() {
	r.note("site key add", "b --key-label spare --rloc @2")
	r.note("site key remove", "b spare --force")
	r.note("site set", "b --max-prefixes 9")
	r.note("subscriber set", "a --packets-per-second 9")
	for _, verb := range []string{"disable", "enable", "delete"} {
		r.note("site "+verb, "b")
		r.note("subscriber "+verb, "a")
	}
	r.note("mapping set", "198.51.100.128/25 --version 8")
	r.note("mapping delete", "198.51.100.128/25")
	r.note("token revoke", "support")
	r.note("audit", "")
}

func (r *transcript) handleFiles() {
	r.write("objects.yaml", `
sites: [{name: c, keys: [{id: 0, secret: short}], prefixes: [{eid: 172.16.0.1/16}]}]
subscribers: [{name: c, rlocs: [192.0.2.0/28]}]
mappings: [{eid: 172.17.0.0/16, locators: [{rloc: @7}]}]
`)
	r.write("wrong.yaml", "data_dir: []\n")
	r.note("check", "objects.yaml")
	r.noteExit(3, "check", "wrong.yaml")
	r.note("import", "objects.yaml")
	r.note("import --apply", "objects.yaml")
	r.note("backup", "copy.db")
	// The second time, there is a database to set aside.
	for range 2 {
		r.note("restore", "copy.db --data-dir restored")
	}
}

// readRouterCache needs no root. The command prints only the fields of the type
// that the router serves at /map-cache, so one that is lost there is lost here.
func (r *transcript) readRouterCache() {
	const entries = `[{"eid": "203.0.113.0/24", "instance": 7, "source": "relay", "version": 1, "action": "drop",
		"expires_in_seconds": 60,
		"locators": [{"rloc": "192.0.2.3", "priority": 1, "weight": 100, "gpe": true, "up": true, "mtu": 1400}]}]`
	routes := http.NewServeMux()
	routes.HandleFunc("GET /map-cache", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, entries) })
	router := httptest.NewServer(routes)
	defer router.Close()
	r.note("xtr cache", "--admin "+router.URL)
}

var jsonTag = regexp.MustCompile(`json:"(\w+)`)

// A few fields are printed only when something rare happens, such as bench's
// first_wrong. For these, it is checked that some struct still has the name.
func TestNamesOfJSONFields(t *testing.T) {
	t.Parallel()
	var facts []string
	for _, path := range sourceFiles(t) {
		text, err := os.ReadFile(path)
		must(t, err)
		for _, tag := range jsonTag.FindAllStringSubmatch(string(text), -1) {
			facts = append(facts, tag[1])
		}
	}
	compareWithRecord(t, "json-names", facts)
}
