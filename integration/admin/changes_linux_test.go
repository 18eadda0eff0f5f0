package admin_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// onTerminal runs a command on a pseudo-terminal where the answer has been typed, and returns all that it shows.
func onTerminal(t *testing.T, dir, line, answer string) (shown string, code int) {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("there is no pseudo-terminal:", err)
	}
	defer keyboard.Close()
	check.NoError(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	check.NoError(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	check.NoError(t, err)
	cmd := exec.Command(program.Binary(t), strings.Fields(line)...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	_, err = keyboard.WriteString(answer + "\n")
	check.NoError(t, err)
	check.NoError(t, cmd.Start())
	check.NoError(t, terminal.Close())
	output, _ := io.ReadAll(keyboard) // ends with EIO
	_ = cmd.Wait()
	return string(output), cmd.ProcessState.ExitCode()
}

func TestACommandAsksBeforeItHarms(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	r.Router(3).Announce("203.0.113.128/25")
	const typo = "site add typo --prefix 203.0.113.128/25"
	op.Run(0, typo+" --dry-run", "this revokes what the site leaf-b has registered", "nothing was changed")
	op.Save("none.yaml", "{}")
	for _, c := range []struct {
		line, answer string
		asks         bool
		code         int
	}{
		{typo, "", true, 1},
		{"site show typo", "", false, 5},
		{"site add harmless --prefix 198.51.100.0/24", "n", false, 0},
		{"mapping add 203.0.113.192/26 --action drop --yes", "n", false, 0},
		{typo, "y", true, 0},
		{"apply none.yaml --prune", "n", true, 1},
		{"site show typo", "", false, 0},
		{"apply none.yaml --prune", "yes", true, 0},
		{"site show typo", "", false, 5},
	} {
		shown, code := onTerminal(t, r.Dir, c.line, c.answer)
		if code != c.code || strings.Contains(shown, "[y/N]") != c.asks || strings.Count(shown, "this revokes") > 1 {
			t.Errorf("%s, answered %q: exit code %d\n%s", c.line, c.answer, code, shown)
		}
	}
}

func TestExportThenApplyChangesNothing(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	op.Save("sites.csv", "name,prefix\nnew,198.51.100.0/24\n")
	op.Run(0, "import sites.csv --apply --generate-keys", "shown this once", "key-1")
	r.Root().Want(201, "PUT", "/subscribers/odd", `{"description": "no: “1” # é \"\\ 😀", "rlocs": ["192.0.2.1"], "assist": {},
		"pubsub": {"keys": [{"secret": "0123456789012"}]}}`)
	r.Root().Want(201, "PUT", "/mappings/10.0.0.0/8?instance=7", `{"locators": [{"rloc": "192.0.2.9", "priority": 0}]}`)
	for _, flags := range []string{"", "--secrets", "--json", "--json --secrets"} {
		op.Run(0, "export out --force "+flags)
		op.Run(0, "apply out --prune", "Nothing to change.")
	}
	info, err := os.Stat(filepath.Join(r.Dir, "out"))
	if err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the export: %v, %v", info, err)
	}
	op.Run(6, "export out", "--force")
	op.Save("empty.yaml", "# nothing\n---\n")
	op.Run(3, "apply empty.yaml --prune", "the file is empty")
}

func TestTheConsoleAsksBeforeItHarms(t *testing.T) {
	r, b, token := browser.AtConsole(t)
	r.Root().Want(201, "PUT", "/sites/leaf-b", `{"keys": [{"secret": "secret-of-b"}], "prefixes": [{"eid": "203.0.113.0/24"}]}`)
	r.Router(3).Announce("203.0.113.0/24")
	b.SignIn(token)
	b.Visit("/sites/leaf-b")
	for _, choice := range []string{"Go back", "Do it anyway"} {
		b.Until(`!document.querySelector('dialog')`)
		r.Root().Want(200, "GET", "/sites/leaf-b", "")
		b.Press("Delete")
		b.Sees("dialog", "Delete leaf-b?")
		b.Press("Delete")
		b.Sees("dialog:last-of-type", "This revokes what the site leaf-b has registered for 203.0.113.0/24")
		b.Photograph("harm")
		b.Press(choice)
	}
	b.Until(`!document.querySelector('dialog')`)
	r.Root().Want(404, "GET", "/sites/leaf-b", "")
}
