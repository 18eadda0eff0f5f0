package deploy_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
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

type panelQuery struct{ Expr, LegendFormat string }

func monitoringFile(t *testing.T, name string) string {
	return filepath.Join(testenv.ModuleRoot(t), "deploy", "monitoring", name)
}

func dashboardQueries(t *testing.T) (queries []panelQuery) {
	var dashboard struct {
		Panels     []struct{ Targets []panelQuery }
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	check.NoError(t, json.Unmarshal(check.Must(os.ReadFile(monitoringFile(t, "dashboard.json"))), &dashboard))
	for _, panel := range dashboard.Panels {
		queries = append(queries, panel.Targets...)
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, panelQuery{Expr: check.FirstGroups(`^label_values\((\w+), instance\)$`, variable.Query)[0]})
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

func TestDeployRulesAndQueriesPassPromtool(t *testing.T) {
	t.Parallel()
	promtool := testenv.Tool(t, "promtool")
	// As recording rules, the dashboard's queries get parsed too.
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, strings.ReplaceAll(query.Expr, "$__rate_interval", "5m"))
	}
	panels := filepath.Join(t.TempDir(), "panels.yaml")
	check.NoError(t, os.WriteFile(panels, []byte(rules), 0o600))
	succeeds(t, exec.Command(promtool, "check", "rules", monitoringFile(t, "alerts.yaml"), panels))
	succeeds(t, exec.Command(promtool, "test", "rules", monitoringFile(t, "alerts_test.yaml")))
}

func TestDeployMonitoringNamesOnlyWhatIsExported(t *testing.T) {
	optional := rig.LeafB() + "metrics: {per_site: true}\nwebhooks: [{url: \"http://@9:8099\", secret: example}]\n"
	l := xtrlab.New(t)
	var exported string
	for _, source := range []*program.Daemon{l.Server, l.Router(xtrlab.SiteA, xtrlab.Assisted).Up().Daemon, rig.Start(t, rig.WithoutEtcd+rig.PeerEast+optional).Daemon} {
		_, body, err := source.Get("/metrics")
		check.NoError(t, err)
		exported += body
	}
	queries := dashboardQueries(t)
	for _, expr := range check.FirstGroups(`(?m)^ +expr: (.*)$`, string(check.Must(os.ReadFile(monitoringFile(t, "alerts.yaml"))))) {
		queries = append(queries, panelQuery{Expr: expr})
	}
	for _, query := range queries {
		if missing := unexported(query, exported); len(missing) > 0 {
			t.Errorf("%s: not exported: %q", query.Expr, missing)
		}
	}
	wrong := panelQuery{`sum by (cause) (lispms_drops_total{reason=~"replay|typo"}) + lispms_typo`, "{{kind}}"}
	if missing := unexported(wrong, exported); len(missing) != 4 {
		t.Errorf("of four wrong names, found %q", missing)
	}
}

// unexported returns the metrics, labels and label values of a query that no series has.
func unexported(query panelQuery, exported string) (missing []string) {
	labels := check.FirstGroups(`\{\{(\w+)\}\}`, query.LegendFormat)
	for _, list := range check.FirstGroups(`by \((.*?)\)`, query.Expr) {
		labels = append(labels, strings.Split(list, ", ")...)
	}
	// Prometheus itself adds up, job and instance.
	series := `up{job="",instance=""}`
	bare := regexp.MustCompile(`\{.*?\}|\[.*?\]|by \(.*?\)|\w+\(|\b(sum|count|and|up)\b`).ReplaceAllString(query.Expr, " ")
	for _, name := range check.FirstGroups(`([a-z]\w*)`, bare) {
		found := check.FirstGroups(`(?m)^(`+name+`[{ ].*)$`, exported)
		if len(found) == 0 {
			missing = append(missing, name)
		}
		series += strings.Join(found, "\n")
	}
	for _, matcher := range regexp.MustCompile(`(\w+)[=!]~?=?"(.*?)"`).FindAllStringSubmatch(query.Expr, -1) {
		if label := matcher[1]; label != "job" && label != "instance" {
			for value := range strings.SplitSeq(matcher[2], "|") {
				if !slices.Contains(check.FirstGroups(`[{,]`+label+`="(.*?)"`, series), value) {
					missing = append(missing, label+"="+value)
				}
			}
		}
	}
	known := check.FirstGroups(`[{,](\w+)="`, series)
	return append(missing, slices.DeleteFunc(labels, func(label string) bool { return slices.Contains(known, label) })...)
}
