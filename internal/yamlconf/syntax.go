package yamlconf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"
)

// The parser's memory follows the number of values and not the size of the text.
// These bound it, by the marks that come before values.
const (
	// maxSeparators is for a file, maxValues for what is parsed at once.
	maxSeparators = 4_000_000
	maxValues     = 2_500_000
	// Beyond freeValues, a text must have bytesPerValue for each. No real configuration is denser.
	freeValues    = 200_000
	bytesPerValue = 4
)

func countMarks(text []byte, marks ...string) (count int) {
	for _, mark := range marks {
		count += bytes.Count(text, []byte(mark))
	}
	return count
}

func countValues(text []byte) int {
	values := countMarks(text, ",", "[", "{", "- ", "-\n", "? ", "?\n", ": ", ":\n", ":\t", `":`)
	return values - countMarks(text, `": `, "\":\n", "\":\t") // these were counted twice
}

// checkMarks applies the limits of a file.
func checkMarks(text []byte) Problems {
	if countMarks(text, "\n", ",", "[", "{", "- ", "? ") > maxSeparators {
		message := fmt.Sprintf("expected at most %d lines, commas, brackets and list items", maxSeparators)
		return Problems{{Message: message}}
	}
	values := countValues(text)
	limit := freeValues + len(text)/bytesPerValue
	if values > limit {
		const format = "found %d keys, commas, brackets and list items; the limit for %d bytes is %d"
		return Problems{{Message: fmt.Sprintf(format, values, len(text), limit)}}
	}
	return nil
}

// checkValues applies the limit of what is parsed at once.
func checkValues(text []byte) Problems {
	if len(text) > maxValues && countValues(text) > maxValues {
		const format = "expected at most %d keys, commas, brackets and list items in a file that must be read in one piece"
		return Problems{{Message: fmt.Sprintf(format, maxValues)}}
	}
	return nil
}

// parse returns the root of the one document in text.
func parse(text []byte) (*yaml.Node, Problems) {
	problems := checkValues(text)
	if problems != nil {
		return nil, problems
	}
	root := &yaml.Node{Kind: yaml.MappingNode} // for an empty file
	found := false
	parser := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := parser.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, Problems{syntaxProblem(err, text)}
		case len(document.Content) == 0 || isNull(document.Content[0]): // as after a last "---"
		case found:
			return nil, Problems{{Line: document.Line, Message: "expected one YAML document, found another"}}
		default:
			root = document.Content[0]
			found = true
		}
	}
}

var (
	syntaxError   = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
	controlChar   = regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f]`)
)

// pasteErrors come from copying text. They are hard to see, and the parser does not name them.
var pasteErrors = []struct {
	pattern *regexp.Regexp
	message string
}{
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "expected spaces for indentation, found a tab"},
	{regexp.MustCompile(`(?m)(^ *-?|:)\x{a0}`), "expected a space, found a no-break space (U+00A0)"},
	{regexp.MustCompile("(?m)^```"), "remove the Markdown code fence"},
}

// syntaxProblem turns an error of the parser into a problem with a line and, where it can, a clearer cause.
func syntaxProblem(err error, text []byte) Problem {
	problem := func(line int, cause string) Problem {
		return Problem{Line: max(line, 1), Message: "not valid YAML: " + cause}
	}
	lineAt := func(offset int) int { return 1 + bytes.Count(text[:max(offset, 0)], []byte("\n")) }
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	message := parts[2]

	// The parser quotes the anchor, which may be a secret that starts with "*".
	anchor := unknownAnchor.FindStringSubmatch(message)
	if anchor != nil {
		alias := bytes.Index(text, []byte("*"+anchor[1]))
		return problem(lineAt(alias), `an alias has no anchor; put text that starts with "*" in quotes`)
	}
	control := controlChar.FindIndex(text)
	if control != nil {
		return problem(lineAt(control[0]), "control characters are not allowed")
	}
	for _, paste := range pasteErrors {
		found := paste.pattern.FindIndex(text)
		if found != nil && lineAt(found[0]) <= line+1 {
			return problem(lineAt(found[0]), paste.message)
		}
	}
	return problem(line, message)
}
