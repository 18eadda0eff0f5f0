package admin_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// printedConfig adds a site, and returns its router and what site add printed for it.
func printedConfig(t *testing.T, flags string) (program.Operator, *xtrlab.Router, string) {
	t.Helper()
	t.Parallel()
	l := xtrlab.Start(t, natOn)
	op := program.Operator{T: t, On: l.Server.On, Dir: l.Server.Dir}
	p := op.Run(0, "site add a --rloc "+xtrlab.RLOCA+" --map-server "+xtrlab.ProviderIP+" "+flags)
	return op, l.Router(xtrlab.SiteA), p.Stdout.String()
}

func TestPrintedXTRConfigurationRegisters(t *testing.T) {
	op, router, config := printedConfig(t, "--prefix "+xtrlab.PrefixA+",2001:db8:a::/48,[7]10.1.0.0/24,[9]02:00:00:00:0a:00/40,[9]nsh:100.255")
	router.UpWith(config)
	op.Run(0, "site show a", "Registered prefixes: 5")
}

func TestPrintedOORConfigurationRegisters(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	for _, instance := range []string{"0", "7"} {
		t.Run(instance, func(t *testing.T) {
			op, router, config := printedConfig(t, "--router oor --prefix "+xtrlab.PrefixA+",2001:db8:a::/48,02:00:00:00:0a:00/40 --instance "+instance)
			oor.Start(t, router.Host, config)
			check.Eventually(t, "both prefixes", func() bool { return len(program.PrintedJSON[[]struct{}](op, "mapping list --instance "+instance)) == 2 })
		})
	}
}

// The router has a public address here, so it finds that it needs no RTR.
func TestPrintedXTRConfigurationForNATRegisters(t *testing.T) {
	op, router, config := printedConfig(t, "--nat --prefix "+xtrlab.PrefixA+",[7]10.1.0.0/24")
	router.UpWith(config)
	op.Run(0, "subscriber show a", "a "+xtrlab.RLOCA)
}

// Open Overlay Router uses the RTR even without a NAT.
func TestPrintedOORConfigurationForNATOpensABinding(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	for _, instance := range []string{"0", "7"} {
		t.Run(instance, func(t *testing.T) {
			op, router, config := printedConfig(t, "--nat --router oor --prefix "+xtrlab.PrefixA+",2001:db8:a::/48 --instance "+instance)
			oor.Start(t, router.Host, config)
			check.Eventually(t, "the binding", func() bool {
				return strings.Contains(op.Run(0, "site show a").Stdout.String(), xtrlab.RLOCA+":4341")
			})
		})
	}
}

func TestCompletionInShells(t *testing.T) {
	// zsh completes only at a terminal, so there a function stands in for compadd.
	for shell, script := range map[string]string{
		"bash": `source <(lispms completion bash); COMP_LINE=%q; COMP_POINT=${#COMP_LINE}; _lispms; echo "${COMPREPLY[@]}"`,
		"zsh": `compdef() { : }; compadd() { echo ${(P)2} }; source <(lispms completion zsh)
			line=%q; words=("${(@s: :)line}"); CURRENT=$#words; _lispms`,
		"fish": `lispms completion fish | source; complete -C %q`,
	} {
		t.Run(shell, func(t *testing.T) {
			path := testenv.Tool(t, shell)
			r := rig.New(t, rig.LeafB())
			for typed, want := range map[string]string{
				"lispms subscribe": "subscriber", "lispms site key re": "remove", "lispms site add x --gl": "--gleaning-bit",
				"lispms site config x --router o": "oor", "lispms site show ": "leaf-b", "lispms mapping list --site le": "leaf-b",
			} {
				cmd := exec.Command(path, "-c", fmt.Sprintf(script, typed))
				cmd.Dir, cmd.Env = r.Dir, []string{"PATH=" + filepath.Dir(program.Binary(t)) + ":" + os.Getenv("PATH"), "HOME=" + r.Dir, "GORACE=atexit_sleep_ms=0"}
				if out, err := cmd.Output(); err != nil || strings.TrimSpace(string(out)) != want {
					t.Errorf("%q gave %q, %v; want %q", typed, out, err, want)
				}
			}
		})
	}
}
