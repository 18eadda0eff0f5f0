package yamlconf

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lispms/lispms/internal/files"
)

const (
	maxFileSize = 64 << 20
	// maxSeparators bounds the parser's memory, which follows the number of
	// values and not the size of the file.
	maxSeparators = 4_000_000
)

// Load reads a YAML file over what document holds, by the struct's json
// tags, and then runs check. It returns the problems of both with their lines.
func Load[T any](path string, document *T, check func(*Field)) error {
	var problems Problems
	text, err := files.Read(path, maxFileSize)
	if encoding, ok := errors.AsType[*files.EncodingError](err); ok {
		problems = Problems{{Line: encoding.Line, Message: encoding.Reason}}
	} else if err != nil {
		problems = Problems{{Message: err.Error()}}
	} else {
		problems = loadText(text, document, check)
	}
	for i := range problems {
		problems[i].File = path
	}
	return problems.orNil()
}

// Parse is Load for text that is already in memory, as UTF-8.
func Parse[T any](text []byte, document *T, check func(*Field)) error {
	return loadText(text, document, check).orNil()
}

// Locate fills in the file and line of problems that were found after Load, and sorts them by line.
func Locate(path string, problems Problems) {
	text, _ := files.Read(path, maxFileSize) // if it has changed since, only the lines are missing
	root, _ := parse(text)
	for i := range problems {
		problems[i].File = path
		if root != nil {
			problems[i].Line = lineOf(root, problems[i].Key)
		}
	}
	slices.SortStableFunc(problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
}

func loadText[T any](text []byte, document *T, check func(*Field)) Problems {
	root, problems := parse(text)
	if problems != nil {
		return problems
	}
	d := newDecoder(len(text))
	d.decode(root, reflect.ValueOf(document).Elem(), rootField(&problems))
	if !d.stopped(rootField(&problems)) {
		var found Problems
		check(rootField(&found))
		unreadable := problems
		for _, p := range found {
			// A value that could not be read would be reported again as missing.
			echo := slices.ContainsFunc(unreadable, func(first Problem) bool { return within(p.Key, first.Key) })
			if !echo && !problems.full() {
				p.Line = lineOf(root, p.Key)
				problems = append(problems, p)
			}
		}
	}
	slices.SortStableFunc(problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return problems
}

func within(key, outer string) bool {
	rest, found := strings.CutPrefix(key, outer)
	return found && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// parse returns the root of the one document in text.
func parse(text []byte) (*yaml.Node, Problems) {
	separators := 0
	for _, mark := range []string{"\n", ",", "[", "{", "- ", "? "} {
		separators += bytes.Count(text, []byte(mark))
	}
	if separators > maxSeparators {
		return nil, Problems{{Message: fmt.Sprintf("expected at most %d lines, commas, brackets and list items", maxSeparators)}}
	}
	root := &yaml.Node{Kind: yaml.MappingNode}
	parser := yaml.NewDecoder(bytes.NewReader(text))
	for found := false; ; {
		var document yaml.Node
		switch err := parser.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, Problems{syntaxProblem(err, text)}
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case found:
			return nil, Problems{{Line: document.Line, Message: "expected one YAML document, found another"}}
		default:
			root, found = document.Content[0], true
		}
	}
}

var (
	syntaxError   = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
	controlChar   = regexp.MustCompile(`[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f]`)
)

// pasteMarks are causes that are hard to see and that the parser does not name.
var pasteMarks = []struct {
	pattern *regexp.Regexp
	message string
}{
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "expected spaces for indentation, found a tab"},
	{regexp.MustCompile(`(?m)(^ *-?|:)\x{a0}`), "expected a space, found a no-break space (U+00A0)"},
	{regexp.MustCompile("(?m)^```"), "remove the Markdown code fence"},
}

func syntaxProblem(err error, text []byte) Problem {
	lineAt := func(offset int) int { return 1 + bytes.Count(text[:max(offset, 0)], []byte("\n")) }
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	message := parts[2]
	// The parser quotes the anchor, which may be a secret that starts with "*".
	if anchor := unknownAnchor.FindStringSubmatch(message); anchor != nil {
		line = lineAt(bytes.Index(text, []byte("*"+anchor[1])))
		message = `an alias has no anchor; put text that starts with "*" in quotes`
	} else if control := controlChar.FindIndex(text); control != nil {
		line, message = lineAt(control[0]), "control characters are not allowed"
	} else {
		for _, mark := range pasteMarks {
			if found := mark.pattern.FindIndex(text); found != nil && lineAt(found[0]) <= line+1 {
				line, message = lineAt(found[0]), mark.message
				break
			}
		}
	}
	return Problem{Line: max(line, 1), Message: "not valid YAML: " + message}
}

// lineOf returns the line of the key path, or of as much of it as the file has.
func lineOf(node *yaml.Node, path string) int {
	line := node.Line
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' || r == ']' }) {
		node = unalias(node)
		if index, err := strconv.Atoi(step); err == nil && node.Kind == yaml.SequenceNode && index < len(node.Content) {
			node = node.Content[index]
			line = node.Line
			continue
		}
		key, value := entry(node, step)
		if key == nil {
			break
		}
		line, node = key.Line, value
	}
	return line
}

func entry(mapping *yaml.Node, name string) (key, value *yaml.Node) {
	for i := 0; mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if fold(mapping.Content[i].Value) == fold(name) {
			return mapping.Content[i], mapping.Content[i+1]
		}
	}
	return nil, nil
}
