// Package xtr_test sends traffic through lispms xtr and Open Overlay Router in network namespaces.
package xtr_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
