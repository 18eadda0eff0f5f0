// Package layout_test holds the rules for which package may import which. docs/architecture.md explains the layers.
// The rules are for the product: a test file may import anything.
package layout_test

import (
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

const (
	module             = "github.com/lispms/lispms/"
	maxInternalEntries = 15
)

// In these tables "a/..." stands for a and every package below it.

// layers gives each package its layer. A package may import those of lower layers.
var layers = map[int][]string{
	1: {
		"lisp", "internal/eidtree", "internal/files", "internal/guard", "internal/ippacket", "internal/ratelimit",
		"internal/upgrade",
	},
	2: {"mapdb", "authz"},
	3: {"server", "relay", "internal/transport/...", "internal/mapclient/..."},
	4: {
		"internal/ms/dns", "internal/ms/heap", "internal/ms/peering", "internal/ms/publish", "internal/ms/usage",
		"internal/ms/heard",
		"internal/xtr", "internal/xtr/device", "internal/xtr/offload",
		"internal/object", "internal/yamlconf",
	},
	5: {
		"internal/ms/audit", "internal/ms/catalog", "internal/ms/cluster", "internal/ms/config",
		"internal/ms/events", "internal/ms/webhook",
		"internal/xtr/config",
		"internal/admin/access", "internal/admin/apitypes", "internal/admin/datadir",
		"internal/admin/listen", "internal/admin/metric",
	},
	6: {
		"internal/admin/api", "internal/admin/client", "internal/admin/console",
		"internal/admin/diagnose", "internal/admin/routerconfig",
	},
	7: {"internal/ms/node", "internal/xtr/daemon", "internal/tool/...", "cmd/lispms", "internal/testkit/..."},
}

// sameLayer lists what a package may import from its own layer.
var sameLayer = map[string][]string{
	"lisp":                         {"internal/ippacket"},
	"internal/eidtree":             {"lisp"},
	"internal/guard":               {"lisp", "internal/ratelimit"},
	"server":                       {"internal/mapclient/probe"},
	"relay":                        {"internal/mapclient/probe"},
	"internal/mapclient/probe":     {"internal/mapclient"},
	"internal/transport/udp":       {"internal/transport"},
	"internal/transport/xdp":       {"internal/transport"},
	"internal/mapclient/subscribe": {"internal/mapclient", "internal/mapclient/cache"},
	"internal/xtr/device":          {"internal/xtr/offload"},
	"internal/object":              {"internal/yamlconf"},
	"internal/ms/events":           {"internal/ms/audit"},
	"internal/ms/webhook":          {"internal/ms/events"},
	"internal/ms/config":           {"internal/admin/datadir", "internal/ms/events", "internal/ms/webhook"},
	"internal/ms/catalog":          {"internal/ms/audit", "internal/ms/config"},
	"internal/ms/cluster": {
		"internal/ms/audit", "internal/ms/catalog", "internal/ms/config", "internal/ms/events", "internal/ms/webhook",
	},
	"internal/admin/access": {"internal/admin/apitypes", "internal/admin/datadir"},
	"internal/admin/api":    {"internal/admin/diagnose", "internal/admin/routerconfig"},
	"internal/admin/client": {"internal/admin/routerconfig"},
	"internal/tool/demo":    {"internal/ms/node"},
	"cmd/lispms":            {"internal/ms/node", "internal/xtr/daemon", "internal/tool/..."},
	"internal/testkit/...":  {"internal/testkit/..."},
}

// forbidden lists what packages must not reach, directly or through others.
var forbidden = []struct{ from, to []string }{
	{from: []string{"internal/ms/..."}, to: []string{"internal/xtr/..."}},
	{from: []string{"internal/xtr/..."}, to: []string{"internal/ms/..."}},
	{from: []string{"relay"}, to: []string{"server"}},
	{from: []string{"lisp", "mapdb", "authz", "server", "relay"}, to: []string{"go.etcd.io/etcd/..."}},
	{
		from: []string{"internal/object", "internal/admin/apitypes", "internal/admin/client", "internal/tool/importer"},
		to: []string{
			"go.etcd.io/bbolt/...",
			"go.etcd.io/etcd/...",
			"github.com/vishvananda/netlink/...",
			"github.com/miekg/dns/...",
		},
	},
}

func TestImportRules(t *testing.T) {
	root := testenv.ModuleRoot(t)
	watchSource(t, root)
	for _, system := range []string{"linux", "darwin"} {
		t.Run(system, func(t *testing.T) {
			packages := listPackages(t, root, system)
			for _, p := range packages {
				checkLayer(t, p)
				checkForbidden(t, p)
			}
			if system == "linux" { // elsewhere some packages are left out
				checkTablesAreCurrent(t, packages)
			}
		})
	}
}

func TestInternalHasFewEntries(t *testing.T) {
	entries, err := os.ReadDir(filepath.Join(testenv.ModuleRoot(t), "internal"))
	if err != nil {
		t.Fatal(err)
	}
	if len(entries) > maxInternalEntries {
		t.Errorf("internal/ has %d entries, and may have %d: put the new one in a group", len(entries), maxInternalEntries)
	}
}

func checkLayer(t *testing.T, p goPackage) {
	own := layerOf(p.name)
	if own == 0 {
		t.Errorf("%s is in no layer: add it to layers, and to docs/architecture.md", p.name)
		return
	}
	for _, imported := range p.imports {
		other := layerOf(imported)
		switch {
		case other > own:
			t.Errorf("%s (layer %d) imports %s of the higher layer %d", p.name, own, imported, other)
		case other == own && !allowedInSameLayer(p.name, imported):
			t.Errorf("%s imports %s of its own layer, which sameLayer does not allow", p.name, imported)
		}
	}
}

func checkForbidden(t *testing.T, p goPackage) {
	for _, rule := range forbidden {
		if !matchesAny(rule.from, p.name) {
			continue
		}
		for _, pattern := range rule.to {
			if anyMatches(p.reaches, pattern) {
				t.Errorf("%s reaches %s, which is forbidden", p.name, pattern)
			}
		}
	}
}

// checkTablesAreCurrent fails for a name that matches nothing, since a rule about a renamed package would always pass.
func checkTablesAreCurrent(t *testing.T, packages []goPackage) {
	var known []string
	for _, p := range packages {
		known = append(known, p.name)
		known = append(known, p.reaches...)
	}
	patterns := slices.Collect(maps.Keys(sameLayer))
	for _, members := range layers {
		patterns = append(patterns, members...)
	}
	for _, allowed := range sameLayer {
		patterns = append(patterns, allowed...)
	}
	for _, rule := range forbidden {
		patterns = slices.Concat(patterns, rule.from, rule.to)
	}
	for _, pattern := range patterns {
		if !anyMatches(known, pattern) {
			t.Errorf("the tables name %s, which matches no package", pattern)
		}
	}
}

// layerOf returns 0 for a package in no layer, such as a library.
func layerOf(name string) int {
	for layer, members := range layers {
		if matchesAny(members, name) {
			return layer
		}
	}
	return 0
}

func allowedInSameLayer(name, imported string) bool {
	for pattern, allowed := range sameLayer {
		if matches(pattern, name) && matchesAny(allowed, imported) {
			return true
		}
	}
	return false
}

func matches(pattern, name string) bool {
	parent, withChildren := strings.CutSuffix(pattern, "/...")
	return name == parent || withChildren && strings.HasPrefix(name, parent+"/")
}

func matchesAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, name) })
}

func anyMatches(names []string, pattern string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return matches(pattern, name) })
}

// goPackage names our own packages without the module's path.
type goPackage struct {
	name    string
	imports []string
	reaches []string // directly or through others
}

// listPackages returns the packages as they are built for an operating system, less those that have only tests.
func listPackages(t *testing.T, root, system string) []goPackage {
	const format = `{{if .GoFiles}}{{.ImportPath}};{{join .Imports " "}};{{join .Deps " "}}{{end}}`
	// With -e an import cycle is reported as the rule that it breaks.
	list := exec.Command("go", "list", "-e", "-buildvcs=false", "-f", format, "./...")
	list.Dir = root
	list.Env = append(os.Environ(), "GOOS="+system)
	list.Stderr = t.Output()
	output, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v", err)
	}
	var packages []goPackage
	for line := range strings.Lines(strings.ReplaceAll(string(output), module, "")) {
		parts := strings.Split(line, ";")
		packages = append(packages, goPackage{parts[0], strings.Fields(parts[1]), strings.Fields(parts[2])})
	}
	return packages
}

// watchSource reads every folder. go test does not see what go list reads, and would reuse a pass after a change.
func watchSource(t *testing.T, root string) {
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
