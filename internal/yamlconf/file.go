package yamlconf

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lispms/lispms/internal/files"
)

const (
	maxFileSize = 64 << 20
	// largeFile is about what can be read in a second.
	largeFile = 2 << 20
)

// Load reads a YAML file into document, and then runs check. A key that the file
// leaves out keeps the value that document had. The error, of type Problems, has
// what both steps found, in the order of the lines.
func Load[T any](path string, document *T, check func(*Field)) error {
	text, err := files.Read(path, maxFileSize)
	encoding, ok := errors.AsType[*files.EncodingError](err)
	if ok {
		return Problems{{File: path, Line: encoding.Line, Message: encoding.Reason}}
	}
	if err != nil {
		return Problems{{File: path, Message: err.Error()}}
	}
	problems := loadText(text, document, check)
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
	_ = withTree(text, func(t *tree) Problems {
		for i := range problems {
			problems[i].Line = t.lineOf(problems[i].Key)
		}
		return nil
	})
	for i := range problems {
		problems[i].File = path
	}
	sortByLine(problems)
}

// withTree parses text and calls use: a second time, with the whole text parsed, if its parts were miscut.
func withTree(text []byte, use func(*tree) Problems) Problems {
	problems := checkMarks(text)
	if problems != nil {
		return problems
	}
	text = jsonAsYAML(text)
	t := parseInParts(text)
	if t != nil {
		problems = use(t)
		if !t.miscut {
			return problems
		}
		// The limit alone would hide a typing error in a large file.
		tooLarge := checkValues(text)
		if tooLarge != nil {
			return append(t.syntax, tooLarge...)
		}
	}
	t, problems = parseWhole(text)
	if problems != nil {
		return problems
	}
	return use(t)
}

func loadText[T any](text []byte, document *T, check func(*Field)) Problems {
	return withTree(text, func(t *tree) Problems {
		if len(text) > largeFile && len(t.lists) > 0 {
			problems := tryStarts(t, len(text), document, check)
			if problems.full() {
				return problems
			}
		}
		return loadTree(t, len(text), document, check)
	})
}

// tryStarts checks a document with only the start of each long list, and leaves it as it was.
// A file that has the same fault in every item is so refused without being read to its end.
func tryStarts[T any](t *tree, textSize int, document *T, check func(*Field)) Problems {
	defaults := *document
	t.startsOnly = true
	problems := loadTree(t, textSize, document, check)
	t.startsOnly = false
	*document = defaults
	return problems
}

func loadTree[T any](t *tree, textSize int, document *T, check func(*Field)) (problems Problems) {
	d := newDecoder(t, textSize)
	at := rootField(&problems)
	d.decode(t.root, reflect.ValueOf(document).Elem(), at)
	if !d.stopped(at) {
		unreadable := problems
		for _, p := range Collect(check) {
			// A value that could not be read would be reported again as missing.
			reported := slices.ContainsFunc(unreadable, func(first Problem) bool { return within(p.Key, first.Key) })
			if !reported && !problems.full() {
				p.Line = t.lineOf(p.Key)
				problems = append(problems, p)
			}
		}
	}
	sortByLine(problems)
	return problems
}

func sortByLine(problems Problems) {
	slices.SortStableFunc(problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
}

// within reports whether the path key is outer, or leads into it.
func within(key, outer string) bool {
	rest, found := strings.CutPrefix(key, outer)
	return found && (rest == "" || rest[0] == '.' || rest[0] == '[')
}

// lineOf returns the line of the key path, or of as much of it as the file has.
func (t *tree) lineOf(path string) int {
	node := t.root
	line := node.Line
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' || r == '[' || r == ']' }) {
		node = unalias(node)
		index, err := strconv.Atoi(step)
		if err == nil && node.Kind == yaml.SequenceNode {
			node = t.item(node, index)
			if node == nil {
				break
			}
			line = node.Line
			continue
		}
		key, value := findKey(node, step)
		if key == nil {
			break
		}
		line = key.Line
		node = value
	}
	return line
}

func findKey(mapping *yaml.Node, name string) (key, value *yaml.Node) {
	for i := 0; mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if fold(mapping.Content[i].Value) == fold(name) {
			return mapping.Content[i], mapping.Content[i+1]
		}
	}
	return nil, nil
}
