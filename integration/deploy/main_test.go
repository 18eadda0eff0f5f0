// Package deploy_test installs the package and checks the service unit, firewall and monitoring files.
package deploy_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
