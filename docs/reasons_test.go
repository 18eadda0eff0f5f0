package docs_test

import (
	"maps"
	"regexp"
	"slices"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/transport"
)

var reasonRow = regexp.MustCompile("(?m)^\\| `(\\w+)` \\|")

func TestManualListsEveryDropReason(t *testing.T) {
	counted := slices.Collect(maps.Keys(transport.Stats{}.Drops()))
	for _, reason := range authz.Reasons() {
		counted = append(counted, reason.String())
	}
	var listed []string
	for _, row := range reasonRow.FindAllStringSubmatch(read(t, "drop-reasons.md"), -1) {
		listed = append(listed, row[1])
		if !slices.Contains(counted, row[1]) {
			t.Errorf("drop-reasons.md lists %s, which is no reason", row[1])
		}
	}
	for _, name := range counted {
		if !slices.Contains(listed, name) {
			t.Errorf("drop-reasons.md leaves out %s", name)
		}
	}
}
