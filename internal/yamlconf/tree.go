package yamlconf

import (
	"iter"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// tree is a parsed document. The parser's nodes take about thirty times the size of their
// text, so a long list stays text, which is parsed a part at a time.
//
// The parts are found by indentation and punctuation alone. A cut in the wrong place leaves a part
// that does not parse. That sets miscut, and the caller starts again with parseWhole.
type tree struct {
	root *yaml.Node
	// lists has the parts of each long list, whose own node is empty.
	lists map[*yaml.Node][]part
	// anchors serves the aliases of later parts, and anchored counts the nodes that it keeps in memory.
	anchors  map[string]*yaml.Node
	anchored int

	// startsOnly makes each long list end after its first part.
	startsOnly bool

	miscut bool
	// syntax is what the parser said of the part that set miscut, if anything.
	syntax Problems
}

func parseWhole(text []byte) (*tree, Problems) {
	root, problems := parse(text)
	return &tree{root: root}, problems
}

// parseInParts returns nil for a text that has no long list, or that must be parsed whole.
func parseInParts(text []byte) *tree {
	rest, lists := cutLists(text, 0)
	if len(lists) == 0 {
		return nil
	}
	root, problems := parse(rest)
	if problems != nil {
		return nil
	}
	t := &tree{root: root, lists: map[*yaml.Node][]part{}, anchors: map[string]*yaml.Node{}}
	piece{tree: t, cuts: lists}.adopt(root, false)
	if t.miscut || len(lists) > 0 { // what looked like a list was inside a value
		return nil
	}
	return t
}

// parsePart returns a part's items, with the lines that they have in the file.
func (t *tree) parsePart(p *part) []*yaml.Node {
	if p.kept != nil {
		return p.kept
	}
	rest, lists := cutLists(p.text, p.linesBefore)
	hasLists := len(lists) > 0
	// The parser must know the anchors of other parts, so a line of its own has a first item with stand-ins.
	standIns := "[" + t.anchorsFor(rest) + "]"
	head, tail := p.dash+standIns+"\n", ""
	if p.dash == "" {
		head, tail = "["+standIns+",\n", "]"
	}
	shift := p.linesBefore - 1
	list, problems := parse(slices.Concat([]byte(head), rest, []byte(tail)))
	if problems != nil || list.Kind != yaml.SequenceNode {
		for _, problem := range problems {
			problem.Line = max(problem.Line, 2) + shift
			t.syntax = append(t.syntax, problem)
		}
		t.miscut = true
		return nil
	}
	items := list.Content[1:]
	for _, item := range items {
		piece{tree: t, cuts: lists, shift: shift}.adopt(item, false)
	}
	if t.miscut || len(lists) > 0 {
		t.miscut = true
		return nil
	}
	p.items = len(items)
	if hasLists {
		p.kept = items
	}
	return items
}

var aliasName = regexp.MustCompile(`\*([\w-]+)`)

// anchorsFor returns an empty item with each known anchor that text may have an alias of.
func (t *tree) anchorsFor(text []byte) string {
	var items []byte
	listed := map[string]bool{}
	for len(t.anchors) > 0 {
		found := aliasName.FindSubmatchIndex(text)
		if found == nil {
			break
		}
		name := string(text[found[2]:found[3]])
		if t.anchors[name] != nil && !listed[name] {
			listed[name] = true
			items = append(items, "&"+name+" ~,"...)
		}
		text = text[found[1]:]
	}
	return string(items)
}

// piece is a text that was parsed by itself: the document or a part, less its long lists.
type piece struct {
	*tree
	// cuts has the lists whose place has not been found yet.
	cuts cuts
	// shift turns its lines into those of the file.
	shift int
}

// adopt makes a node and those inside it part of the tree. shared means that it
// is inside an anchor or a merge, where the decoder needs each list whole.
func (p piece) adopt(node *yaml.Node, shared bool) {
	node.Line += p.shift
	if node.Anchor != "" {
		p.keepAnchor(node)
		shared = true
	}
	if shared {
		p.anchored++
	}
	if node.Kind == yaml.AliasNode {
		node.Alias = p.anchors[node.Value]
		p.miscut = p.miscut || node.Alias == nil || node.Alias.Line > node.Line
	}
	if node.Kind == yaml.SequenceNode && len(node.Content) == 1 {
		token := node.Content[0].Value
		parts, isCut := p.cuts[token]
		if isCut {
			delete(p.cuts, token)
			p.lists[node] = parts
			node.Content = nil
			p.miscut = p.miscut || shared
		}
	}
	p.miscut = p.miscut || p.anchored > maxValues
	for i, child := range node.Content {
		merged := i > 0 && node.Content[i-1].Tag == "!!merge" && child.Kind != yaml.AliasNode
		p.adopt(child, shared || merged)
	}
}

// keepAnchor gives up at a name that is used again, since the parts are not parsed in the file's order.
func (t *tree) keepAnchor(node *yaml.Node) {
	earlier := t.anchors[node.Anchor]
	if earlier != nil && (earlier.Line != node.Line || earlier.Column != node.Column) {
		t.miscut = true
	}
	t.anchors[node.Anchor] = node
}

// batches yields the items of a list: all at once, or those of one part at a time.
func (t *tree) batches(list *yaml.Node) iter.Seq[[]*yaml.Node] {
	return func(yield func([]*yaml.Node) bool) {
		parts := t.lists[list]
		if parts == nil {
			yield(list.Content)
		}
		for i := range parts {
			if !yield(t.parsePart(&parts[i])) || t.startsOnly {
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
