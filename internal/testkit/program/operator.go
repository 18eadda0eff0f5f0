package program

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
)

// Operator types commands in one folder.
type Operator struct {
	T   testing.TB
	On  Machine
	Dir string
}

// Args is Run for arguments that may hold spaces.
func (o Operator) Args(code int, args ...string) *Process {
	o.T.Helper()
	p := o.On.Spawn(o.T, o.Dir, args...)
	got := p.ExitCode()
	if got != code {
		o.T.Errorf("lispms %s: exit code %d, want %d\n%s", strings.Join(args, " "), got, code, p.Output())
	}
	return p
}

// Run checks a command's exit code, and that it prints each of texts.
func (o Operator) Run(code int, line string, texts ...string) *Process {
	o.T.Helper()
	p := o.Args(code, strings.Fields(line)...)
	WantPrinted(o.T, p, texts...)
	return p
}

// PrintedJSON runs a command with --json and decodes what it prints.
func PrintedJSON[T any](o Operator, line string) (value T) {
	o.T.Helper()
	check.NoError(o.T, json.Unmarshal([]byte(o.Run(0, line+" --json").Stdout.String()), &value))
	return value
}

// Save writes a file in the operator's folder.
func (o Operator) Save(name, text string) {
	o.T.Helper()
	check.NoError(o.T, os.WriteFile(filepath.Join(o.Dir, name), []byte(text), 0o600))
}
