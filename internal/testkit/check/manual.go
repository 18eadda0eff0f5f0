package check

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

func ManualPage(t *testing.T, name string) string {
	return string(Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", name))))
}
