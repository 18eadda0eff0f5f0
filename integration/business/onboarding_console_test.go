package business_test

import (
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/lispms/lispms/internal/testkit/browser"
)

func TestConsoleOnboardsAndSuspendsACustomer(t *testing.T) {
	r, b, token := browser.AtConsole(t, http.StatusUnprocessableEntity)
	b.SignIn(token)
	b.Sees("nav", "Customers")
	b.Visit("/new-customer")
	b.Enter("Name", "acme")
	b.Enter("EID prefix", "203.0.113.0/33")
	b.Enter("Routers' addresses", "192.0.2.3, 192.0.2.13")
	b.Enter("Map-Servers' addresses", "192.0.2.1")
	b.Press("Add the customer")
	b.Sees(`[data-at="eid"]`, "203.0.113.0/33")
	b.Photograph("customer-form")
	b.Enter("EID prefix", "203.0.113.0/24")
	b.Press("Add the customer")
	b.Sees(".secret", "rloc: '192.0.2.3'")
	b.Sees(".secret", "rloc: '192.0.2.13'")
	b.Lacks("<SECRET>")
	b.Photograph("customer")
	b.Press("Suspend")
	b.Press("Suspend the service")
	b.Sees("main", "Suspended: its sites")
	r.Root().Want(http.StatusOK, "GET", "/sites/acme", "", "suspended")
	b.Visit("/customers")
	b.Sees("main table", "Suspended")
	b.Photograph("customers")
	browser.InTab(b, chromedp.EmulateViewport(390, 860))
	b.Visit("/customers/acme")
	b.Sees("main", "Resume")
	b.Until("document.documentElement.scrollWidth <= innerWidth")
	b.Photograph("customer-narrow")
}
