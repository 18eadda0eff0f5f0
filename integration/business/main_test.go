// Package business_test runs the built server as a provider with customers does.
package business_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
