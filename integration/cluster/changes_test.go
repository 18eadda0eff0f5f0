package cluster_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
)

func TestDryRunsAndAppliedExportsLeaveEtcdAlone(t *testing.T) {
	_, first, second, _ := clusterlab.New(t, "")
	first.Operator().Run(0, "site add leaf-b --prefix 203.0.113.0/24")
	op := second.Operator()
	op.Run(0, "export plain.yaml")
	op.Run(0, "export secret.yaml --secrets")
	before := op.Run(0, "export --json").Output() + second.Root().Want(200, "GET", "/audit", "").Body
	op.Run(0, "site delete leaf-b --dry-run", "nothing was changed")
	op.Run(6, "site add twin --prefix 203.0.113.0/24 --dry-run", "already belongs")
	op.Run(0, "apply plain.yaml --prune", "Nothing to change.")
	op.Run(0, "apply secret.yaml --prune", "Nothing to change.")
	// An export first catches up with etcd, so it would show any write.
	after := op.Run(0, "export --json").Output() + second.Root().Want(200, "GET", "/audit", "").Body
	if after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}
