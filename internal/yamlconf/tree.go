package yamlconf

import (
	"bytes"
	"iter"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// partSize is about how much text of a long list is parsed at a time.
const partSize = 64 << 10

// tree is a parsed document. The parser's nodes take about thirty times the size of their
// text, so a long list under a top-level key stays text, which is parsed a part at a time.
//
// The parts are found by indentation alone. A cut within quotes or brackets leaves a part that
// does not parse. That sets miscut, and the caller starts again with parseWhole.
type tree struct {
	root *yaml.Node
	// lists has the parts of each long list, whose own node is empty.
	lists  map[*yaml.Node][]part
	miscut bool
}

// part is some whole items of a list.
type part struct {
	text        []byte
	linesBefore int
	items       int // known once it has been parsed
}

func parseWhole(text []byte) (*tree, Problems) {
	root, problems := parse(text)
	return &tree{root: root}, problems
}

// parseInParts returns nil for a text that has no long list, or that must be parsed whole.
func parseInParts(text []byte) *tree {
	if len(text) < 2*partSize || hasAnchor(text) {
		return nil
	}
	rest, partsByLine := cutLists(text)
	if len(partsByLine) == 0 {
		return nil
	}
	root, problems := parse(rest)
	if problems != nil || root.Kind != yaml.MappingNode || root.Style&yaml.FlowStyle != 0 {
		return nil
	}
	t := &tree{root: root, lists: map[*yaml.Node][]part{}}
	for pair := range slices.Chunk(root.Content, 2) {
		parts := partsByLine[pair[0].Line]
		if parts != nil && isNull(pair[1]) && pair[1].Value == "" {
			*pair[1] = yaml.Node{Kind: yaml.SequenceNode, Line: pair[0].Line + 1}
			t.lists[pair[1]] = parts
		}
	}
	if len(t.lists) != len(partsByLine) {
		return nil // what looked like a key was inside a value
	}
	return t
}

// hasAnchor reports whether a value may start with "&". An alias needs its anchor in the same parse.
func hasAnchor(text []byte) bool {
	for {
		before, after, found := bytes.Cut(text, []byte("&"))
		if !found {
			return false
		}
		before = bytes.TrimRight(before, " \t")
		if len(before) == 0 || bytes.ContainsAny(before[len(before)-1:], "\n-:?,[{") {
			return true
		}
		text = after
	}
}

var keyAlone = regexp.MustCompile(`^[\w-]+:\s*(\s#.*\s*)?$`)

// cutLists returns the text with empty lines in place of its long lists, and those by the line of their key.
func cutLists(text []byte) (rest []byte, partsByLine map[int][]part) {
	partsByLine = map[int][]part{}
	for number := 1; len(text) > 0; number++ {
		line := firstLine(text)
		rest = append(rest, line...)
		text = text[len(line):]
		if len(line) > maxText || !bytes.Contains(line, []byte(":")) || !keyAlone.Match(line) {
			continue
		}
		parts, size, lines := cutList(text, number)
		if len(parts) > 1 {
			partsByLine[number] = parts
			rest = append(rest, bytes.Repeat([]byte("\n"), lines)...)
			text = text[size:]
			number += lines
		}
	}
	return rest, partsByLine
}

func firstLine(text []byte) []byte {
	for line := range bytes.Lines(text) {
		return line
	}
	return nil
}

// cutList cuts up the list with which text starts, if any. It also returns the list's bytes and lines.
func cutList(text []byte, linesBefore int) (parts []part, size, lines int) {
	current := part{linesBefore: linesBefore}
	start := 0
	dashColumn := -1
	for line := range bytes.Lines(text) {
		content := bytes.TrimLeft(line, " ")
		column := len(line) - len(content)
		content = bytes.TrimSpace(content)
		isItem := string(content) == "-" || bytes.HasPrefix(content, []byte("- "))
		if isItem && dashColumn < 0 {
			dashColumn = column
		}
		isItem = isItem && column == dashColumn
		inItem := dashColumn >= 0 && column > dashColumn
		isBlank := len(content) == 0 || content[0] == '#'
		if !isItem && !inItem && !isBlank {
			break
		}
		if isItem && size-start >= partSize {
			current.text = text[start:size]
			parts = append(parts, current)
			current = part{linesBefore: linesBefore + lines}
			start = size
		}
		size += len(line)
		lines++
	}
	current.text = text[start:size]
	return append(parts, current), size, lines
}

// parsePart returns a part's items, with the lines that they have in the file.
func (t *tree) parsePart(p *part) []*yaml.Node {
	list, problems := parse(p.text)
	onlyComments := problems == nil && list.Kind == yaml.MappingNode && len(list.Content) == 0
	if problems != nil || list.Kind != yaml.SequenceNode && !onlyComments {
		t.miscut = true
		return nil
	}
	shiftLines(list, p.linesBefore)
	p.items = len(list.Content)
	return list.Content
}

func shiftLines(node *yaml.Node, by int) {
	node.Line += by
	for _, child := range node.Content {
		shiftLines(child, by)
	}
}

// batches yields the items of a list: all at once, or those of one part at a time.
func (t *tree) batches(list *yaml.Node) iter.Seq[[]*yaml.Node] {
	return func(yield func([]*yaml.Node) bool) {
		parts := t.lists[list]
		if parts == nil {
			yield(list.Content)
		}
		for i := range parts {
			if !yield(t.parsePart(&parts[i])) {
				return
			}
		}
	}
}

// item returns an item of a list, or nil.
func (t *tree) item(list *yaml.Node, index int) *yaml.Node {
	items := list.Content
	parts := t.lists[list]
	for i := range parts {
		if parts[i].items == 0 || index < parts[i].items {
			items = t.parsePart(&parts[i])
		}
		if index < parts[i].items {
			break
		}
		index -= parts[i].items
		items = nil
	}
	if index >= len(items) {
		return nil
	}
	return items[index]
}
