package rig

import (
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
)

// AddSiteToTry adds leaf-b, whose ETR is @3, and writes b.yaml.
func AddSiteToTry(r *Rig, op program.Operator) {
	op.T.Helper()
	op.Run(0, r.Expand("site add leaf-b --prefix 203.0.113.0/24 --rloc @3 --xtr-file b.yaml"), "Wrote b.yaml")
}

// StartTrial runs lispms try with a router's file, and waits until its packet has been relayed.
func StartTrial(r *Rig, file string) *program.Process {
	r.T.Helper()
	p := program.ThisHost.Spawn(r.T, r.Dir, "try", file, "--from", r.IP(2), "--timeout", check.Patience.String())
	p.WaitFor("stays registered")
	return p
}
