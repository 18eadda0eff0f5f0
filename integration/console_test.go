package integration_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
)

// consoleRig is an empty server, and a browser at its sign-in page.
func consoleRig(t *testing.T, expected ...int) (r *rig, b *browser, token string) {
	t.Helper()
	r = newRig(t, "")
	content, err := os.ReadFile(filepath.Join(r.dir, "lispms-data", "admin.token"))
	must(t, err)
	b = newBrowser(t, append(expected, http.StatusUnauthorized)...)
	b.open("http://" + r.admin)
	return r, b, strings.TrimSpace(string(content))
}

// putBehindTheConsole is another operator's change.
func putBehindTheConsole(r *rig, token, path, body string) {
	r.t.Helper()
	request, err := http.NewRequest(http.MethodPut, "http://"+r.admin+"/api/v1"+path, strings.NewReader(body))
	must(r.t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	response, err := http.DefaultClient.Do(request)
	must(r.t, err)
	response.Body.Close()
	if response.StatusCode >= 300 {
		r.t.Fatalf("PUT %s: %s", path, response.Status)
	}
}

func TestConsoleAddsASiteAndSeesItRegister(t *testing.T) {
	r, b, token := consoleRig(t, http.StatusUnprocessableEntity)
	b.photograph("sign-in")
	b.signIn("not-the-token")
	b.sees("[role=alert]", "does not know this token")
	b.signIn(token)
	b.sees("main", "ready for its first customer")
	b.photograph("empty")
	if kept := b.text("JSON.stringify([location.href, document.cookie, {...localStorage}, {...sessionStorage}])"); strings.Contains(kept, token) {
		t.Errorf("the browser keeps the token: %s", kept)
	}

	const description = `<script>document.title = "ran"</script><img src=x>`
	b.press("Add a site")
	b.enter("Name", "leaf-b")
	b.enter("Description", description)
	b.enter("EID prefix", "203.0.113.0/24")
	b.press("Add a prefix")
	b.enter("EID prefix", "2001:db8::/200")
	b.press("Add the site")
	b.sees(`[data-at=prefixes] [data-at="[1]"] [data-at=eid] .error`, "2001:db8::/200")
	b.photograph("field-error")
	b.press("Remove")
	b.press("Add the site")
	b.sees(".diagnosis", "Nothing received")
	b.photograph("new-key")
	secret := b.text("document.querySelector('.secret pre').innerText")
	b.sees(".secret .stack .stack pre", secret)

	etr := r.router(3)
	m := registration(mapping("203.0.113.0/24", etr.ip))
	etr.refused(m.signed(sha256Key("a guess")).bytes(), "wrong_key")
	b.sees(".diagnosis", etr.ip)
	etr.register(m.signed(sha256Key(secret)))
	b.sees(".diagnosis .badge", "Up")
	b.sees(".about", description)

	// The form knows nothing of keys, so the rotation also shows that an edit keeps them.
	b.press("Edit")
	b.enter("Most prefixes", "4321\r")
	b.sees(".facts", "4,321")

	// Rotation: both keys work, and then only the new one.
	b.press("Add a key")
	b.press("Add the key")
	b.sees("td", "key-2")
	b.lacks(secret)
	second := b.text("document.querySelector('.secret pre').innerText")
	etr.register(m.signed(sha256Key(secret)))
	etr.register(m.signed(sha256Key(second)))
	b.text("[...document.querySelectorAll('td button')][0].click()")
	b.press("Remove the key")
	b.sees(".toast", "Removed key-1")
	etr.refused(m.signed(sha256Key(secret)).bytes(), "wrong_key")

	b.visit("/sites")
	b.enter("Search", "<SCRIPT>\r")
	b.until("location.hash.includes('q=')")
	b.sees("td", description)
	if markup := b.text("document.querySelectorAll('main script, main img').length"); markup != "0" {
		t.Errorf("the description became %s elements", markup)
	}

	b.visit("/sites/leaf-b")
	b.lacks(second)
	b.press("Delete")
	b.sees("dialog", "withdrawn at once")
	b.press("Delete")
	b.sees("main", "No sites yet")
	r.waitMetric("lispms_mappings", 0)
}

func TestConsoleLosesNoUpdateAndHidesWhatATokenMayNotDo(t *testing.T) {
	r, b, token := consoleRig(t, http.StatusPreconditionFailed)
	b.signIn(token)
	b.visit("/new-subscriber")
	b.enter("Name", "leaf-a")
	b.enter("Locators", r.ip(2))
	b.press("Add the subscriber")
	b.sees("h1", "leaf-a")
	b.press("Edit")
	b.enter("Description", "mine")
	putBehindTheConsole(r, token, "/subscribers/leaf-a", r.expand(`{"description": "theirs", "rlocs": ["@2"], "assist": {"max_packets": 77}}`))
	b.press("Save")
	b.sees("[role=alert]", "Someone else changed this")
	b.press("Load their version")
	b.until("document.querySelector('[name=description]').value === 'theirs'")
	b.enter("Description", "both")
	b.press("Save")
	b.sees(".about", "both")
	b.sees(".facts", "77 packets")

	b.visit("/new-mapping")
	b.enter("EID prefix", "198.51.100.128/25")
	b.enter("Instance", "7")
	b.enter("Address", r.ip(3))
	b.press("Add the mapping")
	b.sees("h1", "[7]198.51.100.128/25")
	b.press("Edit")
	b.enter("Map-version", "1234")
	b.press("Save")
	b.sees("td", "1234")

	for i := range 51 {
		putBehindTheConsole(r, token, fmt.Sprintf("/sites/site-%02d", i), fmt.Sprintf(`{"keys": [{"secret": "s"}], "prefixes": [{"eid": "10.%d.0.0/16"}]}`, i))
	}
	b.visit("/sites")
	b.lacks("site-50")
	b.press("Next")
	b.sees("td", "site-50")
	b.press("Previous")
	b.sees("td", "site-00")

	b.visit("/tokens")
	b.enter("Name", "helpdesk\r")
	b.sees("td", "Read-only")
	readOnly := b.text("document.querySelector('.secret pre').innerText")
	b.press("Sign out")
	b.signIn(readOnly)
	b.sees(".who", "helpdesk")
	for _, page := range []string{"/", "/sites", "/sites/site-00", "/subscribers", "/subscribers/leaf-a", "/mappings", "/mappings/%5B7%5D198.51.100.128%2F25"} {
		b.visit(page)
		for _, control := range []string{"Add a", "Edit", "Delete", "Remove", "Tokens", "cannot be shown"} {
			b.lacks(control)
		}
	}
	b.visit("/new-site")
	b.sees("[role=alert]", "read-only")
}

func TestConsoleWarnsOfWhatItCannotChange(t *testing.T) {
	r, b, token := consoleRig(t)
	r.reload(r.expand(onLoopback+leafB()), "ok")
	b.signIn(token)
	b.visit("/sites/leaf-b")
	b.sees(".notice", "comes from the configuration file")
	b.lacks("Edit")
	b.lacks("Add a key")

	// A full disk is staged in the browser, by changing the server's status on its way in.
	b.text(`(real => window.fetch = async (url, options) => {
		const response = await real(url, options);
		return url.endsWith('/status') ? Response.json({...await response.json(), writable: false}) : response;
	})(window.fetch.bind(window))`)
	b.sees(".banner", "cannot write to its disk")
	b.text("window.fetch = () => Promise.reject(new TypeError())")
	b.sees(".banner", "does not answer")
}

func TestConsoleShowsEveryPageOfTheDemo(t *testing.T) {
	t.Parallel()
	loopbackBlock(t) // the demo's routers need their own addresses too
	b := newBrowser(t)
	demo := thisHost.spawn(t, t.TempDir(), "demo", "--keep", "--json")
	var access struct {
		Console string
		DataDir string `json:"data_dir"`
	}
	eventually(t, "the demo's link", func() bool { return json.Unmarshal([]byte(demo.stdout.String()), &access) == nil })
	b.open(access.Console)
	b.sees("h1", "Overview")
	if fragment := b.text("location.hash"); fragment != "#/" {
		t.Errorf("the address ends in %q", fragment)
	}
	b.until("document.querySelector('.graph .line')")
	b.sees(".event", "[7]10.7.0.") // only the stream brings changes of mappings

	pages := []struct{ name, fragment, want string }{
		{"sites", "/sites", "warehouse"},
		{"site", "/sites/campus", "All conflicts"},
		{"site-refused", "/sites/clinic", "127.0.0.9"},
		{"site-form", "/sites/harbour/edit", "Edit harbour"},
		{"subscribers", "/subscribers?state=active", "Branch offices"},
		{"subscriber", "/subscribers/trial", "127.0.0.3"},
		{"subscriber-form", "/subscribers/acme/edit", "Edit acme"},
		{"mappings", "/mappings", "[7]10.7.0.0/16"},
		{"mapping-search", "/mappings?within=203.0.113.7", "is answered with 203.0.113.0/25"},
		{"static-mappings", "/static-mappings", "A router that cannot register"},
		{"mapping", "/mappings/203.0.113.0%2F25", "127.0.0.5"},
		{"mapping-form", "/mappings/198.51.100.128%2F25/edit", "Edit 198.51.100.128/25"},
		{"explain-empty", "/explain", "Why was a packet dropped?"},
		{"explain", "/explain?from=127.0.0.1&to=203.0.113.200", "04 00 00 01 00 00 00 00"},
		{"explain-drop", "/explain?from=127.0.0.1&to=198.18.0.1", "would be dropped"},
		{"usage", "/usage", "harbour"},
		{"audit", "/audit", "acme-berlin"},
		{"tokens", "/tokens", "No named tokens"},
		{"refusals", "/refusals", "127.0.0.10"},
		{"conflicts", "/conflicts", "192.0.2.0/25"},
		{"lost", "/nowhere", "No such page"},
		{"overview", "/", "198.18.0.0/24"},
	}
	for _, width := range []int64{1360, 390} {
		inTab(b, chromedp.EmulateViewport(width, 860))
		for _, page := range pages {
			b.visit(page.fragment)
			b.sees("main", page.want)
			for _, slip := range []string{"undefined", "NaN", "[object", "null"} {
				b.lacks(slip)
			}
			if excess := b.text("document.documentElement.scrollWidth - document.documentElement.clientWidth"); excess != "0" {
				t.Errorf("%s is %s pixels too wide for %d", page.fragment, excess, width)
			}
			b.photograph(fmt.Sprintf("%s-%d", page.name, width))
		}
	}

	b.open("about:blank")
	demo.signal(syscall.SIGINT)
	if code := demo.exitCode(); code != 0 {
		t.Errorf("the demo ended with %d", code)
	}
	if _, err := os.Stat(access.DataDir); !os.IsNotExist(err) {
		t.Errorf("the demo left its data folder: %v", err)
	}
}
