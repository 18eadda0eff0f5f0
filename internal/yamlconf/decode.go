package yamlconf

import (
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	maxText       = 4096
	maxMergeDepth = 16
	// aliasAllowance is how many values aliases may add to a small file.
	aliasAllowance = 1_000_000
	// maxBudget is more than a file of the largest size can need without aliases.
	maxBudget = 16_000_000
)

// decoder fills structs from YAML nodes. Its errors never quote a value, since
// wrong indentation can put a secret under any key. It recurses no deeper than
// the document's type does, except for merges, which have a limit of their own.
type decoder struct {
	// budget is how many more values may be visited. It stops a small file
	// whose aliases expand to billions of values.
	budget  int
	limit   int // the budget at the start
	schemas map[reflect.Type]*schema
	tree    *tree
}

func newDecoder(t *tree, textSize int) *decoder {
	limit := min(aliasAllowance+textSize, maxBudget)
	return &decoder{budget: limit, limit: limit, schemas: map[reflect.Type]*schema{}, tree: t}
}

func (d *decoder) stopped(at *Field) bool { return d.budget < 0 || at.problems.full() || d.tree.miscut }

// visit takes a node off the budget, a long text counting as several, and reports whether to go on.
func (d *decoder) visit(node *yaml.Node, at *Field) bool {
	if d.stopped(at) {
		return false
	}
	d.budget -= 1 + len(unalias(node).Value)/16
	if d.budget < 0 {
		at.failOnLine(node.Line, fmt.Sprintf("aliases expand to more than the limit of %d values", d.limit))
	}
	return d.budget >= 0
}

func unalias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (d *decoder) decode(node *yaml.Node, into reflect.Value, at *Field) {
	if !d.visit(node, at) {
		return
	}
	line := node.Line
	node = unalias(node)
	expected := ""
	switch {
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		expected = `a value without a YAML tag; put text that starts with "!" in quotes`
	case isNull(node) && !isSecret(into.Type()):
		// An empty value keeps the default.
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		d.decode(node, into.Elem(), at)
	case into.Kind() == reflect.Slice:
		d.decodeList(node, into, at)
	case into.Kind() == reflect.Struct:
		d.decodeStruct(node, into, at, make([]int, into.NumField()), 0)
	default:
		expected = setScalar(node, into)
	}
	if expected != "" {
		at.failOnLine(line, "expected "+expected)
	}
}

func (d *decoder) decodeList(node *yaml.Node, into reflect.Value, at *Field) {
	switch {
	case node.Kind == yaml.ScalarNode && into.Type().Elem().Kind() != reflect.Struct:
		node = &yaml.Node{Content: []*yaml.Node{node}} // one plain value stands for a list of one
	case node.Kind != yaml.SequenceNode:
		at.failOnLine(node.Line, `expected a list, with "- " before each item or in [brackets]`)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), 0, 0))
	for items := range d.tree.batches(node) {
		into.Grow(len(items))
		for _, item := range items {
			d.appendItem(item, into, at)
			if d.stopped(at) {
				return
			}
		}
		if d.stopped(at) {
			return
		}
	}
}

// appendItem decodes one more item of a list that has room for it.
func (d *decoder) appendItem(item *yaml.Node, list reflect.Value, at *Field) {
	i := list.Len()
	list.SetLen(i + 1)
	if isNull(unalias(item)) {
		at.Item(i).failOnLine(item.Line, "expected a value, found an empty item")
		return
	}
	d.decode(item, list.Index(i), at.Item(i))
}

// decodeStruct reads a mapping, and then those that it merges with "<<". setOn holds
// the line that set each field, or 0. By YAML's merge rule, the first value wins.
func (d *decoder) decodeStruct(node *yaml.Node, into reflect.Value, at *Field, setOn []int, depth int) {
	schema := d.schemaOf(into.Type())
	if node.Kind != yaml.MappingNode {
		at.failOnLine(node.Line, `expected "key: value" pairs with the keys `+strings.Join(schema.names, ", "))
		return
	}
	var merged []*yaml.Node
	for i := 0; i < len(node.Content); i += 2 {
		key := node.Content[i]
		value := node.Content[i+1]
		if !d.visit(key, at) {
			break
		}
		field, known := schema.fields[fold(unalias(key).Value)]
		switch {
		case key.Tag == "!!merge" && unalias(value).Kind == yaml.SequenceNode:
			merged = append(merged, unalias(value).Content...)
			d.budget = max(d.budget-len(unalias(value).Content), 0)
		case key.Tag == "!!merge":
			merged = append(merged, value)
		case !known:
			schema.reportUnknownKey(key, value, at)
		case setOn[field] == 0:
			setOn[field] = key.Line
			d.decode(value, into.Field(field), at.Key(schema.names[field]))
		case depth == 0:
			message := fmt.Sprintf("already set on line %d; expected each key only once", setOn[field])
			at.Key(schema.names[field]).failOnLine(key.Line, message)
		}
	}
	if len(merged) > 0 && depth == maxMergeDepth {
		at.failOnLine(node.Line, fmt.Sprintf("expected merges at most %d deep", maxMergeDepth))
		d.budget = -1
	}
	for _, other := range merged {
		if !d.visit(other, at) {
			break
		}
		d.decodeStruct(unalias(other), into, at, setOn, depth+1)
	}
}

var truthWords = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

// setScalar goes by the text as typed, not by YAML's guess at its type. When
// the text does not fit it returns what was expected.
func setScalar(node *yaml.Node, into reflect.Value) (expected string) {
	text := strings.TrimSpace(node.Value)
	switch {
	case into.Kind() == reflect.Bool:
		truth, known := truthWords[strings.ToLower(text)]
		if !known {
			return "true or false"
		}
		into.SetBool(truth)
	case into.CanInt():
		n, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, into.Type().Bits())
		if err != nil {
			return "a whole number"
		}
		into.SetInt(n)
	case into.CanUint():
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, into.Type().Bits())
		if err != nil {
			return fmt.Sprintf("a number from 0 to %d", uint64(math.MaxUint64)>>(64-into.Type().Bits()))
		}
		into.SetUint(n)
	case node.Kind != yaml.ScalarNode:
		return `text; put it in quotes if it has brackets or ": "`
	case len(node.Value) > maxText:
		return fmt.Sprintf("shorter text, found %d bytes", len(node.Value))
	case isSecret(into.Type()):
		into.SetString(node.Value)
	default:
		into.SetString(text)
	}
	return ""
}
