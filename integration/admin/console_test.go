package admin_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// putBehindTheConsole is another operator's change.
func putBehindTheConsole(r *rig.Rig, token, path, body string) {
	r.T.Helper()
	request, err := http.NewRequest(http.MethodPut, "http://"+r.Admin+"/api/v1"+path, strings.NewReader(body))
	check.NoError(r.T, err)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	response, err := http.DefaultClient.Do(request)
	check.NoError(r.T, err)
	response.Body.Close()
	if response.StatusCode >= 300 {
		r.T.Fatalf("PUT %s: %s", path, response.Status)
	}
}

func TestConsoleAddsASiteAndSeesItRegister(t *testing.T) {
	r, b, token := browser.AtConsole(t, http.StatusUnprocessableEntity)
	b.Photograph("sign-in")
	b.SignIn("not-the-token")
	b.Sees("[role=alert]", "does not know this token")
	b.SignIn(token)
	b.Sees("main", "ready for its first customer")
	b.Photograph("empty")
	if kept := b.Text("JSON.stringify([location.href, document.cookie, {...localStorage}, {...sessionStorage}])"); strings.Contains(kept, token) {
		t.Errorf("the browser keeps the token: %s", kept)
	}

	const description = `<script>document.title = "ran"</script><img src=x>`
	b.Press("Add a site")
	b.Enter("Name", "leaf-b")
	b.Enter("Description", description)
	b.Enter("EID prefix", "203.0.113.0/24")
	b.Press("Add a prefix")
	b.Enter("EID prefix", "2001:db8::/200")
	b.Press("Add the site")
	b.Sees(`[data-at=prefixes] [data-at="[1]"] [data-at=eid] .error`, "2001:db8::/200")
	b.Photograph("field-error")
	b.Press("Remove")
	b.Press("Add the site")
	b.Sees(".diagnosis", "Nothing received")
	b.Photograph("new-key")
	secret := b.Text("document.querySelector('.secret pre').innerText")
	b.Sees(".secret .stack .stack pre", secret)

	etr := r.Router(3)
	m := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP))
	etr.Refused(m.Signed(rawlisp.SHA256Key("a guess")).Bytes(), "wrong_key")
	b.Sees(".diagnosis", etr.IP)
	etr.Register(m.Signed(rawlisp.SHA256Key(secret)))
	b.Sees(".diagnosis .badge", "Up")
	b.Sees(".about", description)

	// The form knows nothing of keys, so the rotation also shows that an edit keeps them.
	b.Press("Edit")
	b.Enter("Most prefixes", "4321\r")
	b.Sees(".facts", "4,321")

	// Rotation: both keys work, and then only the new one.
	b.Press("Add a key")
	b.Press("Add the key")
	b.Sees("td", "key-2")
	b.Lacks(secret)
	second := b.Text("document.querySelector('.secret pre').innerText")
	etr.Register(m.Signed(rawlisp.SHA256Key(secret)))
	etr.Register(m.Signed(rawlisp.SHA256Key(second)))
	b.Text("[...document.querySelectorAll('td button')][0].click()")
	b.Press("Remove the key")
	b.Sees(".toast", "Removed key-1")
	etr.Refused(m.Signed(rawlisp.SHA256Key(secret)).Bytes(), "wrong_key")

	b.Visit("/sites")
	b.Enter("Search", "<SCRIPT>\r")
	b.Until("location.hash.includes('q=')")
	b.Sees("td", description)
	if markup := b.Text("document.querySelectorAll('main script, main img').length"); markup != "0" {
		t.Errorf("the description became %s elements", markup)
	}

	b.Visit("/sites/leaf-b")
	b.Lacks(second)
	b.Press("Delete")
	b.Sees("dialog", "withdrawn at once")
	b.Press("Delete")
	b.Press("Do it anyway")
	b.Sees("main", "No sites yet")
	r.WaitMetric("lispms_mappings", 0)
}

func TestConsoleLosesNoUpdateAndHidesWhatATokenMayNotDo(t *testing.T) {
	r, b, token := browser.AtConsole(t, http.StatusPreconditionFailed)
	b.SignIn(token)
	b.Visit("/new-subscriber")
	b.Enter("Name", "leaf-a")
	b.Enter("Locators", r.IP(2))
	b.Press("Add the subscriber")
	b.Sees("h1", "leaf-a")
	b.Press("Edit")
	b.Enter("Description", "mine")
	putBehindTheConsole(r, token, "/subscribers/leaf-a", r.Expand(`{"description": "theirs", "rlocs": ["@2"], "assist": {"max_packets": 77}}`))
	b.Press("Save")
	b.Sees("[role=alert]", "Someone else changed this")
	b.Press("Load their version")
	b.Until("document.querySelector('[name=description]').value === 'theirs'")
	b.Enter("Description", "both")
	b.Press("Save")
	b.Sees(".about", "both")
	b.Sees(".facts", "77 packets")

	b.Visit("/new-mapping")
	b.Enter("EID prefix", "198.51.100.128/25")
	b.Enter("Instance", "7")
	b.Enter("Address", r.IP(3))
	b.Press("Add the mapping")
	b.Sees("h1", "[7]198.51.100.128/25")
	b.Press("Edit")
	b.Enter("Map-version", "1234")
	b.Press("Save")
	b.Sees("td", "1234")

	for i := range 51 {
		putBehindTheConsole(r, token, fmt.Sprintf("/sites/site-%02d", i), fmt.Sprintf(`{"keys": [{"secret": "s"}], "prefixes": [{"eid": "10.%d.0.0/16"}]}`, i))
	}
	b.Visit("/sites")
	b.Lacks("site-50")
	b.Press("Next")
	b.Sees("td", "site-50")
	b.Press("Previous")
	b.Sees("td", "site-00")

	b.Visit("/tokens")
	b.Enter("Name", "helpdesk\r")
	b.Sees("td", "Read-only")
	readOnly := b.Text("document.querySelector('.secret pre').innerText")
	b.Press("Sign out")
	b.SignIn(readOnly)
	b.Sees(".who", "helpdesk")
	for _, page := range []string{"/", "/sites", "/sites/site-00", "/subscribers", "/subscribers/leaf-a", "/mappings", "/mappings/%5B7%5D198.51.100.128%2F25"} {
		b.Visit(page)
		for _, control := range []string{"Add a", "Edit", "Delete", "Remove", "Tokens", "cannot be shown"} {
			b.Lacks(control)
		}
	}
	b.Visit("/new-site")
	b.Sees("[role=alert]", "read-only")
}

func TestConsoleWarnsOfWhatItCannotChange(t *testing.T) {
	r, b, token := browser.AtConsole(t)
	r.Reload(r.Expand(rig.OnLoopback+rig.LeafB()), "ok")
	b.SignIn(token)
	b.Visit("/sites/leaf-b")
	b.Sees(".notice", "comes from the configuration file")
	b.Lacks("Edit")
	b.Lacks("Add a key")

	// A full disk is staged in the browser, by changing the server's status on its way in.
	b.Text(`(real => window.fetch = async (url, options) => {
		const response = await real(url, options);
		return url.endsWith('/status') ? Response.json({...await response.json(), writable: false}) : response;
	})(window.fetch.bind(window))`)
	b.Sees(".banner", "cannot write to its disk")
	b.Text("window.fetch = () => Promise.reject(new TypeError())")
	b.Sees(".banner", "does not answer")
}

func TestConsoleShowsEveryPageOfTheDemo(t *testing.T) {
	t.Parallel()
	rig.LoopbackBlock(t) // the demo's routers need their own addresses too
	b := browser.New(t)
	demo := program.ThisHost.Spawn(t, t.TempDir(), "demo", "--keep", "--json")
	var access struct {
		Console string
		DataDir string `json:"data_dir"`
	}
	check.Eventually(t, "the demo's link", func() bool { return json.Unmarshal([]byte(demo.Stdout.String()), &access) == nil })
	b.Open(access.Console)
	b.Sees("h1", "Overview")
	if fragment := b.Text("location.hash"); fragment != "#/" {
		t.Errorf("the address ends in %q", fragment)
	}
	b.Until("document.querySelector('.graph .line')")
	b.Sees(".event", "[7]10.7.0.") // only the stream brings changes of mappings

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
		browser.InTab(b, chromedp.EmulateViewport(width, 860))
		for _, page := range pages {
			b.Visit(page.fragment)
			b.Sees("main", page.want)
			for _, slip := range []string{"undefined", "NaN", "[object", "null"} {
				b.Lacks(slip)
			}
			if excess := b.Text("document.documentElement.scrollWidth - document.documentElement.clientWidth"); excess != "0" {
				t.Errorf("%s is %s pixels too wide for %d", page.fragment, excess, width)
			}
			b.Photograph(fmt.Sprintf("%s-%d", page.name, width))
		}
	}

	b.Open("about:blank")
	demo.Signal(syscall.SIGINT)
	if code := demo.ExitCode(); code != 0 {
		t.Errorf("the demo ended with %d", code)
	}
	if _, err := os.Stat(access.DataDir); !os.IsNotExist(err) {
		t.Errorf("the demo left its data folder: %v", err)
	}
}
