package integration_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// printedConfig adds a site, and returns its router and what site add printed for it.
func printedConfig(t *testing.T, flags string) (operator, *tunnelRouter, string) {
	t.Helper()
	t.Parallel()
	l := startTunnelLab(t, "")
	op := operator{t, l.server.on, l.server.dir}
	p := op.run(0, "site add a --rloc "+rlocA+" --map-server "+providerIP+" "+flags)
	return op, l.router(siteA), p.stdout.String()
}

func TestPrintedXTRConfigurationRegisters(t *testing.T) {
	op, router, config := printedConfig(t, "--prefix "+prefixA+",2001:db8:a::/48,[7]10.1.0.0/24,[9]02:00:00:00:0a:00/40,[9]nsh:100.255")
	router.upWith(config)
	op.run(0, "site show a", "Registered prefixes: 5")
}

func TestPrintedOORConfigurationRegisters(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	for _, instance := range []string{"0", "7"} {
		t.Run(instance, func(t *testing.T) {
			op, router, config := printedConfig(t, "--router oor --prefix "+prefixA+",2001:db8:a::/48,02:00:00:00:0a:00/40 --instance "+instance)
			startOOR(t, router.host, config)
			eventually(t, "both prefixes", func() bool { return len(printedJSON[[]struct{}](op, "mapping list --instance "+instance)) == 2 })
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
			r := newRig(t, leafB())
			for typed, want := range map[string]string{
				"lispms subscribe": "subscriber", "lispms site key re": "remove", "lispms site add x --gl": "--gleaning-bit",
				"lispms site config x --router o": "oor", "lispms site show ": "leaf-b", "lispms mapping list --site le": "leaf-b",
			} {
				cmd := exec.Command(path, "-c", fmt.Sprintf(script, typed))
				cmd.Dir, cmd.Env = r.dir, []string{"PATH=" + filepath.Dir(binary(t)) + ":" + os.Getenv("PATH"), "HOME=" + r.dir, "GORACE=atexit_sleep_ms=0"}
				if out, err := cmd.Output(); err != nil || strings.TrimSpace(string(out)) != want {
					t.Errorf("%q gave %q, %v; want %q", typed, out, err, want)
				}
			}
		})
	}
}
