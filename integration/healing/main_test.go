// Package healing_test changes the network under running traffic, and measures how long packets are lost.
// With -v it prints the times of docs/multihoming.md.
package healing_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
