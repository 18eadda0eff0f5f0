package admin_test

import (
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestAPIManualExamplesRun(t *testing.T) {
	testenv.Tool(t, "curl")
	r := rig.New(t, "")
	shell := exec.Command("sh", "-ec", regexp.MustCompile("(?s)```sh\n(.*?)```").FindStringSubmatch(check.ManualPage(t, "api.md"))[1])
	shell.Dir, shell.Env = r.Dir, append(os.Environ(), "no_proxy=*")
	out, err := shell.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "the site leaf-b, which has not registered it") || !strings.Contains(string(out), "day,subscriber") {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestMetricsManualListsWhatIsExported(t *testing.T) {
	exported, listed := map[string]bool{}, map[string]bool{}
	values := regexp.MustCompile(`="[^"]*"`)
	for series := range rig.New(t, rig.WithoutEtcd+rig.PeerEast+"xdp: {interfaces: [no-such-link]}\n").Metrics() {
		exported[values.ReplaceAllString(series, "")] = true
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(lispms_.*?)`").FindAllStringSubmatch(check.ManualPage(t, "metrics.md"), -1) {
		listed[row[1]] = true
	}
	if len(listed) == 0 || !maps.Equal(exported, listed) {
		t.Errorf("exported: %v\nlisted: %v", slices.Sorted(maps.Keys(exported)), slices.Sorted(maps.Keys(listed)))
	}
}

func TestMetricsPassPromtool(t *testing.T) {
	promtool := testenv.Tool(t, "promtool")
	for name, start := range map[string]func(*testing.T) *program.Daemon{
		"serve": func(t *testing.T) *program.Daemon { return rig.New(t, rig.WithoutEtcd+rig.PeerEast).Daemon },
		"xtr": func(t *testing.T) *program.Daemon {
			x := xtrlab.New(t).Router(xtrlab.SiteA)
			x.Up()
			return x.Daemon
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, text, err := start(t).Get("/metrics")
			check.NoError(t, err)
			check := exec.Command(promtool, "check", "metrics")
			check.Stdin = strings.NewReader(text)
			if out, err := check.CombinedOutput(); err != nil || len(out) > 0 || !strings.Contains(text, "lispms_") {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
}
