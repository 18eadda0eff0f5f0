// Package providers_test tests mapping systems that ask each other, as peers or through DDT.
package providers_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
