package importer

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// confuseEntry is an option or a section of a file in the syntax of
// libconfuse, the library that Open Overlay Router reads its configuration with.
type confuseEntry struct {
	name    string
	line    int
	values  []confuseToken
	entries []confuseEntry
}

type confuseToken struct {
	// kind is the punctuation itself, '+' for "+=", tokenText or tokenEnd.
	kind byte
	text string
	line int
	// fromEnvironment is set if the text holds a ${VARIABLE}.
	fromEnvironment bool
}

const (
	tokenEnd  = 0
	tokenText = 't'
)

// confuseScanner cuts text into tokens. It stops at its first error, whose
// message never quotes the file, since any text may be a key.
type confuseScanner struct {
	rest string
	line int
	err  error
	// tokens counts those of the current entry of the top level.
	tokens int
}

func (s *confuseScanner) fail(line int, message string) {
	s.rest = ""
	if s.err == nil {
		s.err = fmt.Errorf("line %d: %s", line, message)
	}
}

func (s *confuseScanner) take(n int) string {
	taken := s.rest[:n]
	s.rest = s.rest[n:]
	s.line += strings.Count(taken, "\n")
	return taken
}

// skipPast consumes text up to and including end, and reports whether there is one.
// It does not look at the first skip bytes.
func (s *confuseScanner) skipPast(skip int, end string) bool {
	at := strings.Index(s.rest[skip:], end)
	if at >= 0 {
		s.take(skip + at + len(end))
	}
	return at >= 0
}

func (s *confuseScanner) skipBlanks() {
	for {
		s.take(len(s.rest) - len(strings.TrimLeft(s.rest, " \t\r\n\u00a0")))
		switch {
		case strings.HasPrefix(s.rest, "#"), strings.HasPrefix(s.rest, "//"):
			if !s.skipPast(1, "\n") {
				s.rest = ""
			}
		case strings.HasPrefix(s.rest, "/*"):
			if !s.skipPast(2, "*/") {
				s.fail(s.line, "the comment never ends")
			}
		default:
			return
		}
	}
}

func (s *confuseScanner) next() confuseToken {
	s.skipBlanks()
	s.tokens++
	if s.tokens > 3*maxSectionItems { // an option has three
		s.fail(s.line, fmt.Sprintf("expected at most %d options and values in a section", maxSectionItems))
	}
	token := confuseToken{kind: tokenText, line: s.line}
	switch {
	case s.rest == "":
		token.kind = tokenEnd
	case s.rest[0] == '"' || s.rest[0] == '\'':
		s.quoted(&token)
	case strings.HasPrefix(s.rest, "${"):
		token.fromEnvironment = true
		if !s.skipPast(2, "}") {
			s.fail(s.line, `expected "}" after the variable`)
		}
	case strings.HasPrefix(s.rest, "+="):
		token.kind = s.take(2)[0]
	case strings.ContainsAny(s.rest[:1], "={},"):
		token.kind = s.take(1)[0]
	case strings.ContainsAny(s.rest[:1], "()+*"):
		s.fail(s.line, "expected quotes around a value with ( ) + or *")
	default:
		end := strings.IndexAny(s.rest, " \t\r\n\u00a0#\"'={}(),+*")
		if end < 0 {
			end = len(s.rest)
		} else if strings.HasPrefix(s.rest[end-1:], "/*") {
			end--
		}
		token.text = s.take(end)
	}
	return token
}

func (s *confuseScanner) quoted(token *confuseToken) {
	var text []byte
	quote := s.take(1)[0]
	for s.rest != "" {
		c := s.take(1)[0]
		switch {
		case c == quote:
			token.text = string(text)
			return
		case c == '\\' && s.rest != "":
			text = s.appendEscape(text, quote)
		default:
			if quote == '"' && c == '$' && strings.HasPrefix(s.rest, "{") {
				token.fromEnvironment = true
			}
			text = append(text, c)
		}
	}
	s.fail(token.line, "the quoted text never ends")
}

var numericEscape = regexp.MustCompile(`^(?:[0-7]{1,3}|x[0-9A-Fa-f]{1,2})`)

func (s *confuseScanner) appendEscape(text []byte, quote byte) []byte {
	digits := numericEscape.FindString(s.rest[:min(3, len(s.rest))])
	if digits != "" && quote == '"' {
		n, err := strconv.ParseUint("0"+s.take(len(digits)), 0, 8)
		if err != nil {
			s.fail(s.line, "expected an octal escape of at most 377")
		}
		return append(text, byte(n))
	}
	c := s.take(1)[0]
	control := strings.IndexByte("nrbfaetv", c)
	switch {
	case c == '\n':
		return text
	case quote == '\'' && c != '\'' && c != '\\':
		return append(text, '\\', c)
	case control >= 0:
		return append(text, "\n\r\b\f\a\x1b\t\v"[control])
	}
	return append(text, c)
}

// entry reads the next option or section. It returns false at the end of the section or file.
func (s *confuseScanner) entry(depth int) (confuseEntry, bool) {
	if depth == 0 {
		s.tokens = 0
	}
	name := s.next()
	e := confuseEntry{name: strings.ToLower(name.text), line: name.line}
	switch {
	case name.kind == tokenEnd && depth > 0:
		s.fail(name.line, `expected "}", found the end of the file`)
		return e, false
	case name.kind == tokenEnd, name.kind == '}' && depth > 0:
		return e, false
	case name.kind != tokenText:
		s.fail(name.line, "expected the name of an option")
	}
	switch s.next().kind {
	case '=', '+':
		e.values = s.values(e.name)
	case '{':
		if depth == maxSectionDepth {
			s.fail(e.line, fmt.Sprintf("expected at most %d sections inside each other", maxSectionDepth))
			break
		}
		for {
			inner, ok := s.entry(depth + 1)
			if !ok {
				break
			}
			e.entries = append(e.entries, inner)
		}
	default:
		s.fail(e.line, `expected "=" or "{" after a name; a value with spaces or punctuation needs quotes`)
	}
	return e, s.err == nil
}

func (s *confuseScanner) values(option string) (values []confuseToken) {
	if option == "key" {
		// What was put in place of a key, such as **** or #N/A, need not fit the syntax.
		rest, _, ends := strings.Cut(s.rest[:min(len(s.rest), 64)], "\n")
		text := strings.TrimSpace(rest)
		if ends && text != "" && !strings.ContainsAny(text, `"'$}`) && isPlaceholder(text) {
			s.take(len(rest))
			return []confuseToken{{kind: tokenText, text: text, line: s.line}}
		}
	}
	token := s.next()
	if token.kind == tokenText {
		return []confuseToken{token}
	}
	if token.kind != '{' {
		s.fail(token.line, "expected a value")
	}
	token = s.next()
	for token.kind == tokenText || token.kind == ',' {
		if token.kind == tokenText {
			values = append(values, token)
		}
		token = s.next()
	}
	if token.kind != '}' {
		s.fail(token.line, `expected "}" at the end of the list`)
	}
	return values
}

// option returns a section's last option of that name, or an empty one.
func (e confuseEntry) option(name string) confuseEntry {
	for _, inner := range slices.Backward(e.entries) {
		if inner.name == name {
			return inner
		}
	}
	return confuseEntry{line: e.line}
}

// without returns a copy of a section that lacks an option.
func (e confuseEntry) without(name string) confuseEntry {
	e.entries = slices.DeleteFunc(slices.Clone(e.entries), func(inner confuseEntry) bool { return inner.name == name })
	return e
}

// text returns an option's single value, or "".
func (e confuseEntry) text() string {
	if len(e.values) != 1 || e.values[0].fromEnvironment {
		return ""
	}
	return e.values[0].text
}

// number reads as C does: 0x starts hexadecimal and 0 octal.
func (e confuseEntry) number(bits int) (uint32, bool) {
	n, err := strconv.ParseUint(e.text(), 0, bits)
	return uint32(n), err == nil && !strings.ContainsAny(e.text(), "_oO")
}

func (e confuseEntry) boolean() (value, ok bool) {
	switch strings.ToLower(e.text()) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}
