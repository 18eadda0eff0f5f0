package main

import (
	"encoding/json"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/tool/lig"
)

func lispms(t *testing.T, args ...string) (code int, stdout, stderr string) {
	var out, errOut strings.Builder
	code = run(t.Context(), append([]string{"lispms"}, args...), &out, &errOut)
	return code, out.String(), errOut.String()
}

func TestFlagsMoveAheadOfArguments(t *testing.T) {
	commands := []*cli.Command{ligCommand(), {Name: "group", Subcommands: []*cli.Command{ligCommand()}}}
	for typed, want := range map[string]string{
		"x":                           "x",
		"x unknown a --json":          "x unknown a --json",
		"x lig a --json -r b c":       "x lig --json -r b -- a c",
		"x lig a --resolver=b c":      "x lig --resolver=b -- a c",
		"x lig a --json -- --timeout": "x lig --json -- a --timeout",
		"x lig a --resolver":          "x lig --resolver",
		"x lig a --help":              "x lig --help",
		"x group lig a -i 7":          "x group lig -i 7 -- a",
	} {
		if got := strings.Join(flagsFirst(commands, strings.Fields(typed)), " "); got != want {
			t.Errorf("%q became %q, want %q", typed, got, want)
		}
	}
}

func TestExitCodesAndMessages(t *testing.T) {
	silent, err := net.ListenPacket("udp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	ask := "lig -r " + silent.LocalAddr().String()
	for _, c := range []struct {
		line string
		code int
		text string
	}{
		{"", 0, "COMMANDS"},
		{"--version", 0, "lispms "},
		{"lig a --help", 0, "Examples:"},
		{"sevre", exitUsage, `did you mean "serve"?`},
		{"help nothing", exitUsage, "nothing"},
		{"serve lispms.yaml", exitUsage, `unexpected argument "lispms.yaml"`},
		{"serve --config=", exitUsage, "expected a file"},
		{"serve --log-level loud", exitUsage, "loud"},
		{"serve --log-format xml", exitUsage, "xml"},
		{"serve --config absent.yaml", exitConfig, "absent.yaml: no such file"},
		{"check", exitUsage, `"lispms check --help"`},
		{"check a --config b", exitUsage, "one file"},
		{"serve --listen here", exitUsage, "--listen: expected an IP address"},
		{"site", 0, "lispms site add"},
		{"site lsit", exitUsage, `did you mean "list"?`},
		{"site key remove leaf-b", exitUsage, "expected SITE LABEL"},
		{"site add x --router junos", exitUsage, "xtr, oor, ios"},
		{"--data-dir absent site --json key list x", exitNoAnswer, "no admin.url in absent"},
		{"try ../../deploy/xtr.yaml", exitFailure, "not a loopback address"},
		{"completion csh", exitUsage, "bash, zsh or fish"},
		{"xtr", exitUsage, "--config: expected a file"},
		{"xtr cahce", exitUsage, `did you mean "cache"?`},
		{"xtr --help", 0, "lispms xtr cache"},
		{"xtr --config absent.yaml", exitConfig, "absent.yaml: no such file"},
		{"xtr --check --config ../../deploy/xtr.yaml", 0, "is valid (prefixes: 1, Map-Servers: 1, devices: 1)"},
		{"xtr --check --config ../../deploy/lispms.yaml", exitConfig, "listen: unknown key"},
		{"xtr cache extra", exitUsage, `unexpected argument "extra"`},
		{"xtr cache --admin 8343", exitUsage, "--admin: expected an address"},
		{"xtr --config a.yaml cache", exitUsage, "--admin"},
		{ask, exitUsage, "one EID"},
		{ask + " 10.0.0.1 --timeout", exitUsage, "needs an argument"},
		{ask + " 10.0.0.1 --timeout 0s", exitUsage, "above zero"},
		{ask + " [7]10.0.0.1 --instance 8", exitUsage, "instance 7"},
		{ask + " 10.0.0.1 --instance 4294967296", exitUsage, "4294967295"},
		{ask + " 10.0.0.1 --timeout 10ms", exitNoAnswer, "no answer"},
	} {
		if code, stdout, stderr := lispms(t, strings.Fields(c.line)...); code != c.code || !strings.Contains(stdout+stderr, c.text) {
			t.Errorf("lispms %s: code %d, want %d and %q\n%s%s", c.line, code, c.code, c.text, stdout, stderr)
		}
	}
}

func TestCheckPrintsProblemsAsJSON(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.yaml")
	if err := os.WriteFile(path, []byte("\nsite: []\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	code, stdout, _ := lispms(t, "check", path, "--json")
	var result checkResult
	if err := json.Unmarshal([]byte(stdout), &result); err != nil {
		t.Fatal(err)
	}
	if code != exitConfig || result.Valid || len(result.Problems) != 1 || result.Problems[0].Line != 2 || result.Problems[0].Key != "site" {
		t.Errorf("code %d, output %s", code, stdout)
	}
}

func TestAnswerTable(t *testing.T) {
	var out strings.Builder
	err := printAnswer(&out, &lig.Answer{EID: "10.0.0.0/8", From: netip.MustParseAddrPort("192.0.2.1:4342"), RTTMillis: 1.5, Records: []lig.Record{
		{EID: "10.0.0.0/8", TTLMinutes: 1, Action: "drop"},
		{EID: "10.1.0.0/16", TTLMinutes: 60, Version: 7, Authoritative: true, Locators: []lig.Locator{
			{RLOC: netip.MustParseAddr("192.0.2.9"), Priority: 1, Weight: 100, Reachable: true, GPE: true}, {Priority: 255},
		}},
	}})
	const want = `Map-Reply for 10.0.0.0/8 from 192.0.2.1:4342 in 1.50 ms

10.0.0.0/8, ttl 1 min
  no locators; action: drop

10.1.0.0/16, ttl 60 min, version 7, authoritative
  LOCATOR          PRIORITY  WEIGHT  STATE
  192.0.2.9        1         100     up, GPE
  (no IP address)  255       0       down
`
	if err != nil || out.String() != want {
		t.Errorf("%v\n%s", err, out.String())
	}
}

func TestManualNamesEveryCommandAndFlag(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "commands.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, command := range newApp(nil, nil).Commands {
		_, section, found := strings.Cut(string(manual), "\n## "+command.Name+"\n")
		section, _, _ = strings.Cut(section, "\n## ")
		if !found {
			t.Errorf("%s lacks a section in the manual", command.Name)
		}
		wantDocumented(t, command, "lispms "+command.Name, section, string(manual))
	}
}

func wantDocumented(t *testing.T, command *cli.Command, path, section, manual string) {
	t.Helper()
	if !strings.Contains(command.Description, path) {
		t.Errorf("%s lacks an example in its help", path)
	}
	for _, flag := range command.Flags {
		name, text := flag.Names()[0], section
		if flag.(cli.CategorizableFlag).GetCategory() == connectionCategory || name == "json" || name == "dry-run" || name == "yes" {
			text = manual
		}
		if !strings.Contains(text, "--"+name) {
			t.Errorf("the manual leaves out %s --%s", path, name)
		}
	}
	for _, sub := range command.Subcommands {
		wantDocumented(t, sub, path+" "+sub.Name, section, manual)
	}
}
