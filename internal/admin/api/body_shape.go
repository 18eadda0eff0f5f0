package api

import (
	"bytes"
	"fmt"
	"iter"
)

// The limits of a body's JSON, beside its size.
const (
	maxDepth     = 32
	maxMembers   = 100
	maxListItems = 1_000_000
	maxValues    = 8_000_000
)

// punctuation yields the offset of each bracket, brace, comma and colon outside the strings of JSON text.
func punctuation(text []byte) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		inString := false
		for i := 0; i < len(text); i++ {
			switch text[i] {
			case '"':
				inString = !inString
			case '\\':
				i++
			case '[', ']', '{', '}', ',', ':':
				if !inString && !yield(i, text[i]) {
					return
				}
			}
		}
	}
}

// checkShape applies the limits in one pass that decodes nothing. It leaves errors of syntax to others.
func checkShape(text []byte) error {
	var counts [maxDepth + 1]int // of the values in each open list or object
	depth := 0
	values := 1
	for _, mark := range punctuation(text) {
		switch mark {
		case '[', '{':
			if depth == maxDepth {
				return fmt.Errorf("the body is nested deeper than the limit of %d levels", maxDepth)
			}
			depth++
			counts[depth] = 1
			values++
		case ']', '}':
			depth = max(depth-1, 0)
		case ',':
			counts[depth]++
			values++
		case ':':
			if counts[depth] > maxMembers {
				return fmt.Errorf("an object has more than the limit of %d keys", maxMembers)
			}
		}
		switch {
		case counts[depth] > maxListItems:
			return fmt.Errorf("a list has more than the limit of %d items", maxListItems)
		case values > maxValues:
			return fmt.Errorf("the body has more than the limit of %d values", maxValues)
		}
	}
	return nil
}

// children yields the parts of a valid JSON list or object, with no space around it, and copies
// nothing. A key is still quoted, and nil in a list.
func children(text []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var key []byte
		start := 1
		depth := 0
		for at, mark := range punctuation(text) {
			switch mark {
			case '[', '{':
				depth++
			case ']', '}':
				depth--
			}
			endsPart := depth == 0 || depth == 1 && (mark == ',' || mark == ':')
			if !endsPart {
				continue
			}
			part := bytes.TrimSpace(text[start:at])
			start = at + 1
			if mark == ':' {
				key = part
			} else if len(part) > 0 && !yield(key, part) {
				return
			}
		}
	}
}
