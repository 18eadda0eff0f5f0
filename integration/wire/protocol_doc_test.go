package wire_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

func TestProtocolPageAndStepTestsAgree(t *testing.T) {
	t.Parallel()
	page := string(check.Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "protocol.md"))))
	var sources strings.Builder
	for _, name := range check.Must(filepath.Glob("../*/*_test.go")) {
		sources.Write(check.Must(os.ReadFile(name)))
	}
	for _, match := range regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(page, -1) {
		if !strings.Contains(sources.String(), "func "+match[1]+"(") {
			t.Errorf("the page names %s, which does not exist", match[1])
		}
	}
	for _, match := range regexp.MustCompile(`func (TestStep\w+)\(`).FindAllStringSubmatch(sources.String(), -1) {
		if !strings.Contains(page, "`"+match[1]+"`") {
			t.Errorf("the page does not name %s", match[1])
		}
	}
}
