// Package storage_test checks that what the built server stores outlives crashes, full disks, backups and
// upgrades.
package storage_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }
