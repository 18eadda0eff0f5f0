package importer

import (
	"bytes"
	"regexp"
	"strings"
)

var (
	// ownStart matches the start of a file of lispms. Its key must have a value in
	// YAML's form, since a spreadsheet may have the title "Sites:".
	ownStart = regexp.MustCompile(`(?i)\A(\s|#.*\n|---|%YAML.*\n)*` + // blanks, comments and directives
		`(\{|"?(data.?dir"? *:|` + // then JSON, or data_dir,
		`(sites|subscribers|mappings|listen|limits|admin|dns|nat)"? *:\s*([\[{#&-]|\n +\S)))`) // or a section
	// ownSettings matches the keys that configure the server itself.
	ownSettings = regexp.MustCompile(`(?im)(^|")(listen|limits|admin|dns|nat|data.?dir)"? *:`)
)

// detectWidth is how much of a line is looked at to tell what kind of line it is.
const detectWidth = 256

// detectSyntax returns one of Syntaxes, or "".
func detectSyntax(text []byte) string {
	switch {
	case ownStart.Match(text[:min(len(text), maxLineSize)]):
		return "lispms"
	case looksLikeCSV(text):
		return "csv"
	}
	return detectDialect(text)
}

// detectDialect tells the Map-Servers apart by the first line that only one of them could have.
func detectDialect(text []byte) (likely string) {
	for raw := range bytes.Lines(text) {
		if len(raw) < len("site") {
			continue
		}
		line, _ := cutPrompt(cleanTerminal(string(raw[:min(len(raw), detectWidth)])))
		first, rest := cutWord(strings.ToLower(line))
		second, _ := cutWord(rest)
		option, _, _ := strings.Cut(strings.ReplaceAll(first, "{", "="), "=")
		switch {
		case first == "lisp" && strings.HasSuffix(rest, "{"), option == "site-name":
			return "lispers"
		case option == "lisp-site", option == "operating-mode", option == "ms-static-registered-site":
			return "oor"
		case startsUCISection(line):
			return "oor"
		case strings.Contains(line, "="): // a setting of another syntax, not a Cisco command
		case abbreviates(first, "router", 3) && abbreviates(second, "lisp", 2), first == "feature" && second == "lisp":
			return "cisco"
		case first == "site", first == "lisp" && abbreviates(second, "site", 2):
			likely = "cisco"
		}
	}
	return likely
}
