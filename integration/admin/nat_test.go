package admin_test

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	privateAddress = "10.0.0.2"
	followsLeafB   = "subscribers: [{name: leaf-a, sites: [leaf-b]}]\n"
	// The first words of an ECM on its way to an RTR, and from one.
	forRTR  = 0x80400000
	fromRTR = 0x80200000
)

// throughRTR is the Map-Register of a router behind a NAT, in its ECM.
func throughRTR(firstWord uint32, server netip.AddrPort, rtr, eid string, key rawlisp.Signing) []byte {
	record := rawlisp.Mapping(eid, privateAddress, rtr)
	record.Locators[0].Flags &^= rawlisp.ReachableBit
	register := rig.Registration(record).From(1).Signed(key)
	inner := pcap.Frame{Src: rawlisp.At(privateAddress, rawlisp.ControlPort), Dst: server, Payload: register.Bytes()}
	return append(rawlisp.Uint32(firstWord), inner.Packet()...)
}

// bindAt registers a prefix from a port of the NAT at @2, and returns that port's socket.
func bindAt(r *rig.Rig, port uint16, eid string, key rawlisp.Signing) *udptest.Socket {
	r.T.Helper()
	server := rawlisp.At(r.IP(1), rawlisp.ControlPort)
	nat := udptest.Listen(r.T, program.ThisHost, rawlisp.At(r.IP(2), port))
	nat.Send(server, throughRTR(forRTR, server, r.IP(1), eid, key))
	nat.ReceiveFrom(server)
	return nat
}

// namedLocator is a locator as lispers.net lists it.
func namedLocator(address, name string) string {
	return rawlisp.LCAFText(1, rawlisp.AddressBytes(address), rawlisp.Uint16(17), []byte(name+"\x00"))
}

// namedRegistration is the Map-Register of a lispers.net router behind the NAT at x.
func namedRegistration(x *rig.Router) rawlisp.Message {
	rtr := namedLocator(x.Resolver.Addr().String(), "RTR")
	return rig.Registration(rawlisp.Mapping("203.0.113.0/24", namedLocator(x.IP, "xtr-b@tp-45879"), rtr))
}

func explicitPath(hops ...string) string {
	var body [][]byte
	for _, hop := range hops {
		body = append(body, rawlisp.Uint16(0), rawlisp.AddressBytes(hop))
	}
	return rawlisp.LCAFText(10, body...)
}

// The guide's 192.0.2.0/24 is the rig's block here.
func TestNATGuideRunsAsWritten(t *testing.T) {
	page := check.ManualPage(t, "nat.md")
	r, op := rig.NewOperator(t, firstBlock(page, "yaml")+rig.LeafB())
	page = strings.ReplaceAll(page, "192.0.2.", r.Block)
	for line := range strings.Lines(firstBlock(page, "sh")) {
		op.Run(0, strings.TrimPrefix(line, "lispms "))
	}
	file := string(check.Must(os.ReadFile(filepath.Join(r.Dir, "home.yaml"))))
	key := rawlisp.SHA256Key(check.FirstGroups(`secret: '(\w+)'`, file)[0])
	op.Run(0, "site config home --router oor --rloc "+privateAddress+" --map-server 192.0.2.1",
		oorFormOf(check.ManualPage(t, "nat.md"))...)

	bindAt(r, 58300, "198.51.100.0/25", key)
	nat := bindAt(r, 58301, "198.51.100.0/25", key)
	public := nat.Local.String()
	other := r.Router(3)
	other.Announce("203.0.113.0/24")
	row := "Behind a NAT PUBLIC PRIVATE RTR AGE REFRESHED " + public + " " + privateAddress + " " + r.IP(1)
	if !strings.Contains(strings.Join(strings.Fields(page), " "), row) {
		t.Errorf("the guide does not show %q", row)
	}
	op.Run(0, "site show home", "up, 1 prefix registered; behind a NAT", row)
	op.Run(0, "mapping show 198.51.100.0/25", "Locators: "+r.IP(1)+" (1/100)", row)
	op.Run(0, "mapping list", "through the NAT at "+public)

	wants := map[string][]string{
		"mapping history 198.51.100.0/25":     {"NAT binding " + r.IP(2) + ":58300 -> " + public},
		"subscriber show home":                {"home the NAT at " + public},
		"explain --from @3 --to 198.51.100.1": {"any ITR may send", "it counts for home", "Relayed to " + public, row},
		"explain --from @2 --to 203.0.113.7":  {"is the NAT of a site of home", "it counts for home", "Relayed to " + other.IP},
		"status":                              {"NAT traversal: this server is the RTR (registrations 1,"},
	}
	for command, want := range wants {
		command = r.Expand(command)
		if !strings.Contains(page, "| `lispms "+command+"` |") {
			t.Errorf("the guide's table lacks %q", command)
		}
		op.Run(0, command, want...)
	}
}

func firstBlock(page, language string) string {
	_, rest, _ := strings.Cut(page, "```"+language+"\n")
	block, _, _ := strings.Cut(rest, "```")
	return block
}

// oorFormOf returns the guide's configuration for Open Overlay Router, in the two parts that a comment separates.
func oorFormOf(page string) []string {
	form := strings.Join(strings.Fields(check.FirstGroups("(?s)```text\n(operating-mode.*?)```", page)[0]), " ")
	before, after, _ := strings.Cut(strings.Replace(form, "example", "<SECRET>", 1), " nat_traversal_support")
	return []string{before, "nat_traversal_support" + after}
}

func TestExplainForetellsTheRTRAndMetricsCountIt(t *testing.T) {
	r := rig.New(t, natOn+rig.LeafB()+followsLeafB+`mappings: [{eid: 198.51.100.0/24, locators: [{rloc: "@3"}]}]`)
	nat := bindAt(r, 0, "203.0.113.0/24", rig.KeyB)
	other := r.Router(3)
	inward := apitest.Read[apitypes.Explanation](r.Root(), "/explain?to=203.0.113.7&from="+other.IP)
	if inward.NAT == nil || inward.NAT.Public != nat.Local.String() || inward.Recipient != "leaf-a" || inward.Subscriber != "" {
		t.Fatalf("to the site: %+v", inward)
	}
	for range 2 {
		other.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		if !slices.Equal(nat.ReceiveFrom(other.Resolver), rawlisp.Encapsulate(inward.Header, rawlisp.FirstPacket)) {
			t.Errorf("the packet does not have the header %s", inward.Header)
		}
	}
	outward := apitest.Read[apitypes.Explanation](r.Root(), "/explain?to=198.51.100.1&from="+r.IP(2))
	if !outward.FromNAT || outward.Locator != other.IP || outward.ReplyTo != "" {
		t.Fatalf("from the site: %+v", outward)
	}
	answer := rawlisp.FlowPacket(strings.TrimSuffix(outward.Source, "/32"), 9, "198.51.100.1")
	nat.Send(other.MSRLOC, rawlisp.Encapsulate(rawlisp.StockHeader, answer))
	other.Delivered(outward.Header, answer)

	r.WaitMetric(`lispms_nat_packets_total{direction="to_site"}`, 2)
	r.WaitMetric(`lispms_nat_packets_total{direction="from_site"}`, 1)
	r.WaitMetric(`lispms_nat_registrations{rtr="own"}`, 1)
	r.WaitMetric(`lispms_nat_bindings`, 1)
	_, metrics, _ := r.Get("/metrics")
	silence := check.Must(strconv.ParseFloat(check.FirstGroups(`(?m)^lispms_nat_binding_silence_seconds (.*)`, metrics)[0], 64))
	if silence <= 0 || silence > time.Since(inward.NAT.Refreshed).Seconds() {
		t.Errorf("the binding is said to be silent for %v s", silence)
	}
}

func TestExplainTellsSitesAtOneNATApart(t *testing.T) {
	const siteC = "  - {name: leaf-c, keys: [{secret: secret-of-b}], prefixes: [{eid: 198.51.100.0/24}]}\n"
	r, op := rig.NewOperator(t, natOn+rig.LeafB()+siteC)
	op.Run(0, "subscriber add b --site leaf-b --packets-per-second 70 --source-eid 203.0.113.64/26")
	op.Run(0, "subscriber add c --site leaf-c")
	bindAt(r, 0, "203.0.113.0/24", rig.KeyB)
	bindAt(r, 0, "198.51.100.0/24", rig.KeyB)
	explain := "explain --from " + r.IP(2)
	op.Run(0, explain+" --to 198.51.100.1", "several sites", "taken to be from leaf-b", "may send from 203.0.113.64",
		"it counts for b, within 70 packets a second, and for c, which has no rate limit")
	op.Run(0, explain+" --to 203.0.113.7 --source 198.51.100.1", "is the NAT of a site of c")
	op.Run(8, explain+" --to 10.0.0.1 --source 10.9.9.9", "FAILS subscriber", "no site there has 10.9.9.9")
	op.Run(0, "subscriber disable c")
	op.Run(8, "explain --to 198.51.100.1 --from "+r.IP(9), "FAILS subscriber", "subscriber c, whose site is the destination")
}

func TestBindingKeepsItsAgeThroughRefreshesAndOtherChanges(t *testing.T) {
	r, op := rig.NewOperator(t, natOn+rig.LeafB()+followsLeafB)
	binding := func() apitypes.NATBinding { return apitest.Read[apitypes.Site](r.Root(), atSite).Status.NAT[0] }
	nat := bindAt(r, 0, "203.0.113.0/24", rig.KeyB)
	first := binding()
	op.Run(0, "mapping add 203.0.113.0/24 --action drop")
	op.Run(0, "mapping delete 203.0.113.0/24")
	server := rawlisp.At(r.IP(1), rawlisp.ControlPort)
	nat.Send(server, throughRTR(forRTR, server, r.IP(1), "203.0.113.0/24", rig.KeyB))
	check.Eventually(t, "the refresh", func() bool { return binding().Refreshed.After(first.Refreshed) })
	refreshed := binding()
	bindAt(r, 0, "203.0.113.0/24", rig.KeyB)
	moved := binding()
	if !refreshed.Since.Equal(first.Since) || !moved.Since.After(first.Since) {
		t.Errorf("at first %+v\nrefreshed %+v\nmoved %+v", first, refreshed, moved)
	}
}

func TestRefusedSiteSaysWhatToDoUntilItIsDone(t *testing.T) {
	site := rig.SiteWith(`{eid: "[7]203.0.113.0/24"}`)
	r, op := rig.NewOperator(t, site)
	x := r.Router(2)
	register := func() []byte { return throughRTR(forRTR, x.Resolver, r.IP(1), "[7]203.0.113.0/24", rig.KeyB) }
	const command = "subscriber add leaf-b --site leaf-b --instance 7"
	x.Refused(register(), "nat_disabled")
	op.Run(0, "site show leaf-b", "(nat_disabled)", `What to do: add "nat: {enabled: true}"`, "; then give the site a subscriber")

	r.Reload(r.Expand(rig.OnLoopback+natOn+site), "ok")
	x.Refused(register(), "site_without_subscriber")
	op.Run(0, "site show leaf-b", "What to do: give the site a subscriber: lispms "+command)

	op.Run(0, command)
	bindAt(r, 0, "[7]203.0.113.0/24", rig.KeyB)
	status := apitest.Read[apitypes.Site](r.Root(), atSite).Status
	if status.State != "up" || status.Advice != "" {
		t.Errorf("the status is %+v", status)
	}
}

func TestSiteShowsAnOutsideRTRAndALispersNetBinding(t *testing.T) {
	r, op := rig.NewOperator(t, `nat: {rtrs: [{address: "@4"}], unauthenticated: true}`+"\n"+rig.LeafB()+followsLeafB)
	rtr := r.Router(4)
	rtr.Control.Send(rtr.Resolver, throughRTR(fromRTR, rtr.Resolver, rtr.IP, "2001:db8:b::/48", rig.KeyB))
	rtr.Control.ReceiveFrom(rtr.Resolver)
	op.Run(0, "site show leaf-b", "known to the RTR "+privateAddress+" "+rtr.IP+" (outside)")
	r.WaitMetric(`lispms_nat_registrations{rtr="outside"}`, 1)

	x := r.Router(2)
	x.Offer(namedRegistration(x))
	op.Run(8, "explain --to 203.0.113.7 --from "+r.IP(9), "FAILS locator", "(no_nat_binding)")
	info := rawlisp.Unhex("70000000 0000000000000001 0000 0000 00000000 0000 0000 0011")
	x.Tunnel("08 000000 ffffff00", append(info, "xtr-b\x00"...))
	check.Eventually(t, "the port", func() bool {
		return strings.Contains(r.Root().Call("GET", atSite, "").Body, `"public":"`+x.Data.Local.String())
	})
}

func TestCommandsShowAnExplicitPath(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB()+rig.LeafA())
	etr := r.Router(3)
	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/24", explicitPath(r.IP(4), etr.IP))))
	first := r.IP(4) + " > " + etr.IP
	op.Run(0, "mapping list", first+" (1/100)")
	op.Run(0, "lig 203.0.113.7 --resolver "+r.IP(1), first+" 1 100")
	op.Run(0, "explain --to 203.0.113.7 --from "+r.IP(2), r.IP(4)+", the next hop of the path "+first)

	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/24", explicitPath(r.IP(1), etr.IP))))
	second := r.IP(1) + " > " + etr.IP
	op.Run(0, "explain --to 203.0.113.7 --from "+r.IP(2), etr.IP+", the next hop of the path "+second)
	op.Run(0, "mapping history 203.0.113.0/24", "added "+second, "removed "+first)
}

func TestConsoleAddsASiteBehindANAT(t *testing.T) {
	r, b, token := browser.AtConsole(t)
	b.SignIn(token)
	b.Visit("/new-site")
	b.Enter("Name", "home")
	b.Enter("EID prefix", "203.0.113.0/24")
	b.Enter("Instance", "7")
	b.Text("document.querySelector('[name=nat]').click()")
	b.Press("Add the site")
	b.Sees(".toast", "NAT traversal is off")
	b.Sees(".secret .stack .stack pre", "nat_traversal: auto")
	key := rawlisp.SHA256Key(b.Text("document.querySelector('.secret pre').innerText"))

	const eid = "[7]203.0.113.0/24"
	x := r.Router(2)
	x.Refused(throughRTR(forRTR, x.Resolver, r.IP(1), eid, key), "nat_disabled")
	b.Sees(".diagnosis", "nat: {enabled: true}")
	r.Reload(r.Expand(rig.OnLoopback+natOn+rig.SiteWith(rig.TenSlashEight)), "ok")
	public := bindAt(r, 0, eid, key).Local.String()
	r.Router(3).Offer(rig.Registration(rawlisp.Mapping("10.0.0.0/8", explicitPath(r.IP(4), r.IP(3)))))

	for _, page := range []struct{ name, fragment, want string }{
		{"nat-sites", "/sites", "behind a NAT"},
		{"nat-site", "/sites/home", public},
		{"nat-mapping", "/mappings/%5B7%5D203.0.113.0%2F24", public},
		{"nat-mappings", "/mappings", r.IP(4) + " > " + r.IP(3)},
		{"nat-explain", "/explain?to=203.0.113.7&instance=7&from=" + r.IP(9), "would be relayed to " + public},
		{"nat-subscribers", "/subscribers", "home"},
		{"nat-subscriber", "/subscribers/home", public},
	} {
		b.Visit(page.fragment)
		b.Sees("main", page.want)
		b.Lacks("undefined")
		b.Photograph(page.name)
	}
	b.Until("document.querySelector('a[href=\"#/explain?from=" + r.IP(2) + "\"]')")
	b.Press("Edit")
	b.Enter("Sites", "home, later\r")
	b.Sees(".toast", "there is no site later")
	b.Sees("td", "There is no such site")

	b.Visit("/sites/home")
	b.Press("Delete")
	b.Sees("dialog", "It leaves the subscriber home")
	b.Press("Delete")
	b.Press("Do it anyway")
	b.Sees(".toast", "no longer lists the site")
}
