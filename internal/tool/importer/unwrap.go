package importer

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/lispms/lispms/internal/files"
)

// This file finds configurations in the YAML and JSON that lab tools and automation save.

// maxWrapperMarks bounds the values of a YAML file, each of which takes hundreds of bytes to parse.
const maxWrapperMarks = 200_000

var yamlStart = regexp.MustCompile(`\A(\s|#.*\n|%YAML.*\n)*(---|- |[\w"' .-]+:\s)`)

// wrappedText is a string, or a list of lines, that mentions LISP.
type wrappedText struct {
	text string
	// line is the line of the file on which it starts.
	line int
	// literal is set if its lines are lines of the file.
	literal bool
	// syntax is "" if it is no configuration.
	syntax string
}

func holdsConfiguration(texts []wrappedText) bool {
	for _, t := range texts {
		if t.syntax != "" {
			return true
		}
	}
	return false
}

// unwrap returns the texts in a YAML or JSON file. syntax is what the file seems to be as it stands.
func unwrap(text []byte, syntax string) []wrappedText {
	var u unwrapper
	if yamlStart.Match(text[:min(len(text), 64<<10)]) && u.readYAML(text) {
		return u.texts
	}
	u = unwrapper{}
	// A string in a configuration, such as a script, is not one itself.
	if syntax == "" {
		u.readJSON(text)
	}
	return u.texts
}

type unwrapper struct {
	texts []wrappedText
	// list has the lines of the open list, the first of which is on listLine.
	list     strings.Builder
	listLine int
}

func (u *unwrapper) add(text string, line int, literal bool) {
	hasEID := strings.Contains(text, "eid-") || strings.Contains(text, "eid_prefix")
	// One over the limit is kept, so that readWrapped refuses the file.
	if !hasEID && !strings.Contains(text, "lisp") || len(u.texts) > maxRouters {
		return
	}
	decoded, err := files.Decode([]byte(text))
	t := wrappedText{text: string(decoded), line: line, literal: literal}
	if err == nil && strings.Contains(t.text, "\n") {
		t.syntax = detectDialect(decoded)
	}
	if t.syntax != "" || hasEID && strings.Contains(text, " ") {
		u.texts = append(u.texts, t)
	}
}

// addItem takes a member of a list, which is a whole text or one line of one.
func (u *unwrapper) addItem(text string, line int, literal bool) {
	if strings.ContainsAny(strings.TrimSpace(text), "\r\n") {
		u.add(text, line, literal)
		return
	}
	u.listLine = cmp.Or(u.listLine, line)
	u.list.WriteString(strings.TrimRight(text, "\r\n"))
	u.list.WriteByte('\n')
}

func (u *unwrapper) endList() {
	if u.listLine > 0 {
		u.add(u.list.String(), u.listLine, false)
		u.list.Reset()
		u.listLine = 0
	}
}

// readYAML reports whether the text is YAML, and within the limit.
func (u *unwrapper) readYAML(text []byte) bool {
	marks := 0
	for _, mark := range []string{",", "[", "{", "?", ": ", ":\t", ":\n", "- ", "-\t", "-\n"} {
		marks += bytes.Count(text, []byte(mark))
	}
	if marks > maxWrapperMarks {
		return false
	}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); err != nil {
			return errors.Is(err, io.EOF)
		}
		u.walk(&document)
	}
}

func (u *unwrapper) walk(parent *yaml.Node) {
	u.endList()
	for _, node := range parent.Content {
		literal := node.Style&yaml.LiteralStyle != 0
		line := node.Line
		if literal {
			line++ // the text starts below its "|"
		}
		switch {
		case node.Kind != yaml.ScalarNode:
			u.walk(node)
		case parent.Kind == yaml.SequenceNode:
			u.addItem(node.Value, line, literal)
		case node.Style != 0: // a plain scalar has lost its line ends
			u.add(node.Value, line, literal)
		}
	}
	u.endList()
}

// readJSON looks only at strings and what is between them, since
// tools such as Ansible print other text around their JSON.
func (u *unwrapper) readJSON(text []byte) {
	line := 1
	inList := false
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '\n':
			line++
		case '[', ']', '{', '}', ':':
			u.endList()
			inList = text[i] == '['
		case '"':
			value, size := cutJSONString(text[i:])
			i += size - 1
			if inList {
				u.addItem(value, line, false)
			} else {
				u.add(value, line, false)
			}
		}
	}
	u.endList()
}

// cutJSONString returns the string that text starts with, and its size as written.
// One that cannot be decoded is returned as it stands, and so is reported.
func cutJSONString(text []byte) (value string, size int) {
	escaped := false
	for size = 1; size < len(text) && text[size] != '\n'; size++ {
		if text[size] == '"' && !escaped {
			quoted := text[:size+1]
			if bytes.IndexByte(quoted, '\\') < 0 || json.Unmarshal(quoted, &value) != nil {
				value = string(text[1:size])
			}
			return value, size + 1
		}
		escaped = !escaped && text[size] == '\\'
	}
	return string(text[1:size]), size
}

// readWrapped reads each configuration as that of another router.
func (c *collector) readWrapped(texts []wrappedText, forced string) error {
	file := c.origin
	if len(texts) > maxRouters {
		return fmt.Errorf("expected at most %d configurations in one file", maxRouters)
	}
	lines := 0
	for _, t := range texts {
		if t.syntax == "" {
			c.noteAt(place{file, t.line}, "this text mentions EIDs but is no whole configuration, and is not imported")
			continue
		}
		lines += strings.Count(t.text, "\n")
		if lines > maxLines {
			return fmt.Errorf("longer than the limit of %d lines", maxLines)
		}
		syntax := cmp.Or(forced, t.syntax)
		c.origin = &origin{file: file.file, order: file.order, syntax: syntax, linesBefore: t.line - 1, quoted: !t.literal}
		if err := c.readDialect(syntax, t.text); err != nil {
			return fmt.Errorf("line %d: in the text that starts here, %w", t.line, err)
		}
	}
	return nil
}
