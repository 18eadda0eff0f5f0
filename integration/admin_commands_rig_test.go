package integration_test

import (
	"encoding/json"
	"strings"
	"testing"
)

// operator types commands in one folder.
type operator struct {
	t   testing.TB
	on  machine
	dir string
}

// newOperator works in the folder of a server on loopback.
func newOperator(t *testing.T, config string) (*rig, operator) {
	t.Helper()
	r := newRig(t, config)
	return r, operator{t, thisHost, r.dir}
}

func (o operator) args(code int, args ...string) *process {
	o.t.Helper()
	p := o.on.spawn(o.t, o.dir, args...)
	if got := p.exitCode(); got != code {
		o.t.Errorf("lispms %s: exit code %d, want %d\n%s", strings.Join(args, " "), got, code, p.output())
	}
	return p
}

// run checks a command's exit code, and that it prints each of texts.
func (o operator) run(code int, line string, texts ...string) *process {
	o.t.Helper()
	p := o.args(code, strings.Fields(line)...)
	wantPrinted(o.t, p, texts...)
	return p
}

// wantPrinted ignores the width of columns.
func wantPrinted(t testing.TB, p *process, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(p.output()), " "), text) {
			t.Errorf("%v did not print %q:\n%s", p.cmd.Args[1:], text, p.output())
		}
	}
}

func printedJSON[T any](o operator, line string) (value T) {
	o.t.Helper()
	must(o.t, json.Unmarshal([]byte(o.run(0, line+" --json").stdout.String()), &value))
	return value
}

func (p *process) waitFor(text string) {
	p.t.Helper()
	eventually(p.t, text, func() bool { return strings.Contains(p.output(), text) })
}

// addSiteToTry adds leaf-b, whose ETR is @3, and writes b.yaml.
func addSiteToTry(r *rig, op operator) {
	op.t.Helper()
	op.run(0, r.expand("site add leaf-b --prefix 203.0.113.0/24 --rloc @3 --xtr-file b.yaml"), "Wrote b.yaml")
}

func startTrial(r *rig, file string) *process {
	r.t.Helper()
	p := thisHost.spawn(r.t, r.dir, "try", file, "--from", r.ip(2), "--timeout", patience.String())
	p.waitFor("stays registered")
	return p
}
