package check

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// ManualPage returns the text of a file in docs/.
func ManualPage(t *testing.T, name string) string {
	return string(Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", name))))
}
