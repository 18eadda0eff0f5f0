package walk_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/lispms/lispms/internal/testkit/browser"
)

// The browser fails the test at any answer of 403 or 404, so no link may lead to one.
func TestEveryLinkOfThePortalOpens(t *testing.T) {
	s := newScene(t)
	b := browser.New(t, http.StatusUnauthorized)
	s.runBoth()
	b.Open("http://" + s.Admin)
	b.SignIn(s.customerToken(acme, "operator"))
	b.Sees("h1", "acme")
	b.Photograph("portal")

	const links = `[...document.querySelectorAll('a[href^="#/"]')].map(a => a.hash.slice(1)).join(' ')`
	seen := map[string]bool{"/": true}
	for queue := []string{"/"}; len(queue) > 0; queue = queue[1:] {
		b.Visit(queue[0])
		for _, text := range append(s.marks(globex), "cannot be shown", "Not for this token", "Delete", "Add a site") {
			b.Lacks(text)
		}
		for link := range strings.FieldsSeq(b.Text(links)) {
			page, _, _ := strings.Cut(link, "?")
			if !seen[page] {
				seen[page] = true
				queue = append(queue, link)
			}
		}
	}

	b.Visit("/sites/acme-site")
	b.Press("Edit")
	b.Enter("Description", "Head office")
	b.Press("Save")
	b.Sees("main", "Add a key")
	s.Root().Want(200, "GET", "/sites/acme-site", "", "Head office")
	b.Photograph("portal-site")
	browser.InTab(b, chromedp.EmulateViewport(390, 860))
	b.Visit("/")
	b.Photograph("portal-narrow")
	browser.InTab(b, chromedp.EmulateViewport(1360, 860))

	b.Press("Sign out")
	b.SignIn(s.RootToken())
	b.Visit("/tokens?customer=acme")
	b.Enter("Name", "acme-noc")
	b.Press("Create the token")
	b.Sees("table", "acme-noc")
	b.Photograph("tokens")
}
