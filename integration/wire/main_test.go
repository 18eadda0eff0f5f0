// Package wire_test sends the built server LISP messages over real sockets and checks every byte of its answers.
package wire_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
