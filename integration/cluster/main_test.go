// Package cluster_test runs several servers and a real etcd in network namespaces, and breaks them.
package cluster_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
