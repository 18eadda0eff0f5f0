// Package admin_test drives the commands, the API and the console of the built server as an operator does.
package admin_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
