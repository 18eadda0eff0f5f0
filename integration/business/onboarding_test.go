package business_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func printedFile(op program.Operator, name string) string {
	return string(check.Must(os.ReadFile(filepath.Join(op.Dir, name))))
}

// twoRoutersOfB prepares the hosts of site B's routers. Each stands in for the LAN, with the site's host on its loopback.
func twoRoutersOfB(l *xtrlab.Lab) []*xtrlab.Router {
	spare := xtrlab.SiteB
	spare.Name = "spare"
	spare.RLOCs[0] = xtrlab.SpareRLOCB
	return []*xtrlab.Router{l.Router(xtrlab.SiteB), l.Router(spare)}
}

// onboardGlobex starts the router of a second customer, to which the first sends.
func onboardGlobex(l *xtrlab.Lab, op program.Operator) *xtrlab.Router {
	printed := op.Run(0, "customer add globex --prefix "+xtrlab.PrefixA+" --rloc "+xtrlab.RLOCA)
	return l.Router(xtrlab.SiteA).UpWith(printed.Stdout.String())
}

// wantBothCarry sends flows from site A until each of the routers has been sent some.
func wantBothCarry(t *testing.T, a *xtrlab.Router, routers []*xtrlab.Router) {
	t.Helper()
	flows := a.Socket()
	port := uint16(1000)
	check.Eventually(t, "both routers to be sent traffic", func() bool {
		port++
		flows.Send(rawlisp.At(xtrlab.HostB, port), []byte("flow"))
		first, second := routers[0], routers[1]
		return len(first.ReceivedAt(first.RLOCs[0], rawlisp.DataPort)) > 0 && len(second.ReceivedAt(second.RLOCs[0], rawlisp.DataPort)) > 0
	})
}

// The guide's commands run as they are written, and its files start real routers unedited.
func TestGuideTakesACustomerWithTwoRoutersToTheBill(t *testing.T) {
	t.Parallel()
	l := xtrlab.Start(t, "")
	op := program.Operator{T: t, On: l.Server.On, Dir: l.Server.Dir}
	routers := twoRoutersOfB(l)
	fileOf := func(folder string, x *xtrlab.Router) string {
		return printedFile(op, folder+"/acme-"+x.RLOCs[0]+".yaml")
	}
	// What the customer does after a command.
	afterwards := map[string]func(){
		"customer add": func() {
			for _, x := range routers {
				x.UpWith(fileOf("acme", x))
			}
			a := onboardGlobex(l, op)
			wantBothCarry(t, a, routers)
			// An answer may come back by either router, so each one's sending is seen at site A.
			for _, x := range routers {
				before := len(a.ReceivedAt(xtrlab.RLOCA, rawlisp.DataPort))
				sender := x.Socket()
				check.Eventually(t, x.Name+" to send", func() bool {
					sender.Send(rawlisp.At(xtrlab.HostA, 9), []byte("out"))
					return len(x.SentTo(xtrlab.RLOCA, rawlisp.DataPort)) > 0 && len(a.ReceivedAt(xtrlab.RLOCA, rawlisp.DataPort)) > before
				})
			}
			xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB, "-I", xtrlab.HostA)
			a.Stop()
			if rules := a.Host.Run("ip", "rule"); strings.Contains(rules, xtrlab.PrefixA) {
				t.Errorf("a stopped router left its rules:\n%s", rules)
			}
		},
		"site key add": func() {
			op.Run(6, "site key remove acme key-1", "still register")
			for _, x := range routers {
				check.NoError(t, os.WriteFile(x.ConfigFile, []byte(fileOf("acme-2", x)), 0o600))
				x.Signal(syscall.SIGHUP)
			}
			check.Eventually(t, "the old key to be unused", func() bool {
				keys := program.PrintedJSON[[]map[string]any](op, "site key list acme")
				return keys[0]["in_use"] == false && keys[1]["in_use"] == true
			})
		},
		"customer disable": func() {
			op.Run(0, "mapping lookup "+xtrlab.HostB, "suspended")
			op.Run(0, "subscriber add visitor --rloc "+xtrlab.SilentIP)
			op.Run(8, "explain --from "+xtrlab.SilentIP+" --to "+xtrlab.HostB, "its customer is suspended")
			op.Run(6, "customer delete acme", "the site acme,", "the subscriber acme")
		},
		"customer delete": func() {
			if tokens := op.Run(0, "token list").Output(); strings.Contains(tokens, "acme-noc") {
				t.Errorf("its token outlived the customer:\n%s", tokens)
			}
		},
	}
	page := check.ManualPage(t, "customers.md")
	for _, block := range regexp.MustCompile("(?s)```console\n(.*?)```").FindAllStringSubmatch(page, -1) {
		for _, example := range strings.Split(block[1], "$ lispms ")[1:] {
			lines := strings.Split(strings.TrimSpace(example), "\n")
			op.Run(0, lines[0], lines[1:]...)
			for command, act := range afterwards {
				if strings.HasPrefix(lines[0], command) {
					act()
					delete(afterwards, command)
				}
			}
		}
	}
	if len(afterwards) > 0 {
		t.Errorf("the guide has left out %d steps", len(afterwards))
	}
}

func TestTwoPrintedOORConfigurationsShareASite(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	l := xtrlab.Start(t, "")
	op := program.Operator{T: t, On: l.Server.On, Dir: l.Server.Dir}
	op.Run(0, "customer add acme --router oor --output-dir . --prefix "+xtrlab.PrefixB+
		" --rloc "+xtrlab.RLOCB+" --rloc "+xtrlab.SpareRLOCB, "no Internet traffic")
	routers := twoRoutersOfB(l)
	for _, x := range routers {
		oor.Start(t, x.Host, printedFile(op, "acme-"+x.RLOCs[0]+".conf"))
	}
	check.Eventually(t, "the site to be up", func() bool {
		return strings.Contains(op.Run(0, "customer show acme").Output(), "of which 1 up")
	})
	a := onboardGlobex(l, op)
	wantBothCarry(t, a, routers)
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB, "-I", xtrlab.HostA)
}

func TestTwoPrintedConfigurationsWorkBehindANAT(t *testing.T) {
	t.Parallel()
	l := xtrlab.Start(t, "nat: {enabled: true}")
	op := program.Operator{T: t, On: l.Server.On, Dir: l.Server.Dir}
	op.Run(0, "customer add acme --nat --output-dir . --rloc 10.0.0.2 --rloc 10.0.1.2 --prefix "+xtrlab.PrefixB)
	var routers []*xtrlab.Router
	for private, public := range map[string]string{"10.0.0.2": xtrlab.RLOCB, "10.0.1.2": xtrlab.SpareRLOCB} {
		name := strings.ReplaceAll(private, ".", "")
		host := l.Core.NAT("nat"+name, public+"/24").Inside("b"+name, private)
		x := l.RouterOn(host, xtrlab.SiteB)
		x.RLOCs[0] = private
		routers = append(routers, x.UpWith(printedFile(op, "acme-"+private+".yaml")))
	}
	a := onboardGlobex(l, op)
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB, "-I", xtrlab.HostA)
	for _, x := range routers {
		sender := x.Socket()
		before := len(a.ReceivedAt(xtrlab.RLOCA, rawlisp.DataPort))
		check.Eventually(t, "each router to send", func() bool {
			sender.Send(rawlisp.At(xtrlab.HostA, 9), []byte("out"))
			return len(a.ReceivedAt(xtrlab.RLOCA, rawlisp.DataPort)) > before
		})
	}
	if shown := op.Run(0, "site show acme").Output(); strings.Contains(shown, "Conflicts") {
		t.Errorf("the routers displace each other:\n%s", shown)
	}
}

func TestOnboardingIsAllOrNothing(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	op.Run(6, "customer add acme --prefix 203.0.113.0/24 --rloc 192.0.2.3 --output-dir out", "leaf-b")
	op.Run(2, "customer add acme --rloc 192.0.2.3", "needs --prefix")
	op.Run(2, "customer add acme --prefix 10.0.0.0/8 --site ../x --output-dir out", "name")
	body := check.FirstGroups("(?s)```json\n(.*?)```", check.ManualPage(t, "customers.md"))[0]
	r.Root().Want(201, "POST", "/onboard?dry_run=true", body, "SECRET")
	op.Run(0, "customer add acme --prefix 203.0.113.0/25 --output-dir out --dry-run", "leaf-b", "Dry run")
	op.Run(0, "customer list", "There are no customers")
	if _, err := os.Stat(filepath.Join(op.Dir, "out")); err == nil {
		t.Error("a refused onboarding left its folder")
	}
	r.Root().Want(201, "POST", "/onboard", body, `"secret":`, "router 192.0.2.15")
	r.Root().Want(409, "POST", "/onboard", body, "already is a customer")
	op.Run(0, "site config globex --rloc 192.0.2.5 --output-dir out", "<SERVER>")
	if mode := check.Must(os.Stat(filepath.Join(op.Dir, "out/globex-192.0.2.5.yaml"))).Mode(); mode != 0o600 {
		t.Errorf("the file has mode %v", mode)
	}

	// An import neither fails on a customer that exists, nor ends its suspension.
	op.Run(0, "customer disable globex")
	op.Save("sites.csv", "name,customer,prefix,secret\na,globex,10.1.0.0/16,secret-of-site-a\nb,initech,10.2.0.0/16,secret-of-site-b\n")
	op.Run(0, "import sites.csv --apply --replace --with-customers")
	op.Run(0, "customer list", "globex suspended 2", "initech active 1")
}

func TestSuspensionReachesEveryNodeAndEnds(t *testing.T) {
	c, n1, n2, n3 := clusterlab.New(t, "")
	n1.Operator().Save("key", rig.KeyB.Secret)
	n1.Operator().Run(0, "customer add acme --prefix 203.0.113.0/24 --key-file key")
	c.WaitInStep(n1, n2, n3)
	etr := n2.Router(3)
	registration := rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP))
	everyNodeSays := func(path, words string) {
		t.Helper()
		for _, n := range []*clusterlab.Node{n1, n2, n3} {
			n.WaitFor(200, path, words)
		}
	}
	etr.Register(registration)
	everyNodeSays("/customers/acme", `"sites_up":1`)

	n3.Operator().Run(0, "customer disable acme")
	everyNodeSays("/lookup?eid=203.0.113.7", `"owner_suspended":true`)
	everyNodeSays("/customers/acme", `"sites_up":0`)
	everyNodeSays("/subscribers/acme", "suspended")
	etr.Refused(registration.Bytes(), "site_disabled")

	n2.Operator().Run(0, "customer enable acme")
	c.WaitInStep(n1, n2, n3)
	etr.Register(registration)
	everyNodeSays("/customers/acme", `"sites_up":1`)
}
