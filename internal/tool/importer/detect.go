package importer

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	// ownStart matches the start of a file of lispms. Its key must have a value in
	// YAML's form, since a spreadsheet may have the title "Sites:".
	ownStart = regexp.MustCompile(`(?i)\A(\s|#.*\n|---|%YAML.*\n)*` + // blanks, comments and directives
		`(\{|"?(data.?dir"? *:|` + // then JSON, or data_dir,
		`(customers|sites|subscribers|mappings|listen|limits|admin|dns|nat)"? *:\s*([\[{#&-]|\n +\S)))`) // or a section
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

var (
	errNoSyntax = errors.New("found no site configuration of Cisco, Open Overlay Router or lispers.net, " +
		"and no CSV header")
	// Outside such a string there is no rule for the backslashes in a key, so the text is not guessed at.
	errEscaped = errors.New(`the configuration has \n in place of its line ends, but is not one ` +
		`string of JSON or YAML in double quotes; save it with real line ends`)
)

// whyNoSyntax returns the error for a text whose syntax was not detected.
func whyNoSyntax(text []byte) error {
	text = bytes.TrimSpace(text)
	switch {
	case len(text) == 0:
		return fmt.Errorf("%w: the file is empty", errNoSyntax)
	case hasEscapedLines(text):
		return errEscaped
	case bytes.HasPrefix(text, []byte("```")):
		return fmt.Errorf("%w; remove the Markdown code fence", errNoSyntax)
	case bytes.HasPrefix(text, []byte("//")):
		return fmt.Errorf("%w; in JSON or YAML, remove the comments that start with //", errNoSyntax)
	}
	return errNoSyntax
}

var escapedEIDLine = regexp.MustCompile(`\\n(\s|\\+t)*(eid-prefix|eid-record|option eid_prefix)`)

// hasEscapedLines reports whether the start of a text has a site's prefix after an escaped line end.
func hasEscapedLines(text []byte) bool {
	return escapedEIDLine.Match(text[:min(len(text), maxLineSize)])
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
