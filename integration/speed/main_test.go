// Package speed_test tests lispms bench, and holds the benchmarks that load the built server.
package speed_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
