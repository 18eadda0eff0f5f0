package yamlconf

import (
	"bytes"
	"crypto/rand"
	"iter"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// This file finds the long lists of a text and cuts them into parts, without parsing it.

// partSize is about how much text of a long list is parsed at a time.
const partSize = 64 << 10

// part is some whole items of a list.
type part struct {
	text        []byte
	linesBefore int
	// dash is the start of each item with its indentation, or "" for a list in brackets.
	dash string

	// These are known once it has been parsed. kept has the items if they have long lists of their own.
	items int
	kept  []*yaml.Node
}

// cuts has the parts of each long list, by the token that stands in its place as its only item.
type cuts map[string][]part

func (c cuts) add(parts []part) (token string) {
	token = rand.Text()
	c[token] = parts
	return token
}

// cutLists returns the text without its long lists, but with all its line ends.
func cutLists(text []byte, linesBefore int) (rest []byte, c cuts) {
	if len(text) < 2*partSize {
		return text, nil
	}
	c = cuts{}
	rest = c.cutDashed(text, linesBefore)
	return c.cutBracketed(rest, linesBefore), c
}

var (
	keyAlone = regexp.MustCompile(`^ *(- +)?[\w-]+:\s*(\s#.*\s*)?$`)
	lineEnd  = []byte("\n")
)

// cutDashed takes out the long lists that have "- " before each item.
func (c cuts) cutDashed(text []byte, linesBefore int) (rest []byte) {
	for len(text) > 0 {
		line := firstLine(text)
		rest = append(rest, line...)
		text = text[len(line):]
		linesBefore++
		if len(line) > maxText || !bytes.Contains(line, []byte(":")) || !keyAlone.Match(line) {
			continue
		}
		parts, size, lines := dashedList(text, linesBefore)
		if size > partSize && parts[0].dash != "" {
			rest = append(rest, parts[0].dash+c.add(parts)+strings.Repeat("\n", lines)...)
		} else {
			rest = append(rest, text[:size]...)
		}
		text = text[size:]
		linesBefore += lines
	}
	return rest
}

func firstLine(text []byte) []byte {
	for line := range bytes.Lines(text) {
		return line
	}
	return nil
}

// dashedList cuts up the list with which text starts, if any. It also returns the list's bytes and lines.
func dashedList(text []byte, linesBefore int) (parts []part, size, lines int) {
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
			current.dash = string(line[:column]) + "- "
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
			current.linesBefore = linesBefore + lines
			start = size
		}
		size += len(line)
		lines++
	}
	current.text = text[start:size]
	return append(parts, current), size, lines
}

// cutBracketed takes out the long lists in brackets, such as those of JSON.
func (c cuts) cutBracketed(text []byte, linesBefore int) (rest []byte) {
	for {
		open := -1
		for at, mark := range punctuation(text) {
			if mark == '[' {
				open = at
				break
			}
		}
		if open < 0 {
			return append(rest, text...)
		}
		rest = append(rest, text[:open+1]...)
		linesBefore += bytes.Count(text[:open], lineEnd)
		text = text[open+1:]

		parts, size := bracketedList(text, linesBefore)
		lines := bytes.Count(text[:size], lineEnd)
		if size > partSize && size < len(text) {
			rest = append(rest, c.add(parts)+strings.Repeat("\n", lines)...)
		} else {
			rest = append(rest, text[:size]...)
		}
		text = text[size:]
		linesBefore += lines
	}
}

// bracketedList cuts up the text after an opening bracket. size ends before the closing one, if there is one.
func bracketedList(text []byte, linesBefore int) (parts []part, size int) {
	start := 0
	endPart := func(end int) {
		parts = append(parts, part{text: text[start:end], linesBefore: linesBefore})
		linesBefore += bytes.Count(text[start:end], lineEnd)
		start = end
	}
	depth := 0
	for at, mark := range punctuation(text) {
		switch {
		case mark == '[' || mark == '{':
			depth++
		case mark != ',' && depth > 0:
			depth--
		case mark != ',':
			endPart(at)
			return parts, at
		case depth == 0 && at-start >= partSize:
			endPart(at + 1)
		}
	}
	return nil, len(text)
}

// punctuation yields the offset of each bracket, brace and comma that seems to be outside quotes and comments.
func punctuation(text []byte) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		var closer byte   // of the open quote or comment
		last := byte(',') // the last byte that is no space
		for i := 0; i < len(text); i++ {
			c := text[i]
			switch {
			case closer == '"' && c == '\\':
				i++
			case closer != 0:
				if c == closer {
					closer = 0
				}
			case c <= ' ':
			case c == '#' && (i == 0 || text[i-1] <= ' '):
				closer = '\n'
			case (c == '"' || c == '\'') && strings.IndexByte(`[{,:-'`, last) >= 0:
				closer = c
				last = c
			default:
				last = c
				isMark := c == '[' || c == ']' || c == '{' || c == '}' || c == ','
				if isMark && !yield(i, c) {
					return
				}
			}
		}
	}
}
