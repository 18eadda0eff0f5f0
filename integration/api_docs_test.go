package integration_test

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

func manualPage(t *testing.T, name string) string {
	return string(valid(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", name))))
}

func TestAPIManualExamplesRun(t *testing.T) {
	testenv.Tool(t, "curl")
	r := newRig(t, "")
	shell := exec.Command("sh", "-ec", regexp.MustCompile("(?s)```sh\n(.*?)```").FindStringSubmatch(manualPage(t, "api.md"))[1])
	shell.Dir, shell.Env = r.dir, append(os.Environ(), "no_proxy=*")
	out, err := shell.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "the site leaf-b, which has not registered it") || !strings.Contains(string(out), "day,subscriber") {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestMetricsManualListsWhatIsExported(t *testing.T) {
	exported, listed := map[string]bool{}, map[string]bool{}
	values := regexp.MustCompile(`="[^"]*"`)
	for series := range newRig(t, withoutEtcd+peerEast).metrics() {
		exported[values.ReplaceAllString(series, "")] = true
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(lispms_.*?)`").FindAllStringSubmatch(manualPage(t, "metrics.md"), -1) {
		listed[row[1]] = true
	}
	if len(listed) == 0 || !maps.Equal(exported, listed) {
		t.Errorf("exported: %v\nlisted: %v", slices.Sorted(maps.Keys(exported)), slices.Sorted(maps.Keys(listed)))
	}
}

func TestMetricsPassPromtool(t *testing.T) {
	promtool := testenv.Tool(t, "promtool")
	for name, start := range map[string]func(*testing.T) *daemon{
		"serve": func(t *testing.T) *daemon { return newRig(t, withoutEtcd+peerEast).daemon },
		"xtr": func(t *testing.T) *daemon {
			x := newTunnelLab(t).router(siteA)
			x.up()
			return x.daemon
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, text, err := start(t).get("/metrics")
			must(t, err)
			check := exec.Command(promtool, "check", "metrics")
			check.Stdin = strings.NewReader(text)
			if out, err := check.CombinedOutput(); err != nil || len(out) > 0 || !strings.Contains(text, "lispms_") {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
}
