package importer

import (
	"bytes"
	"encoding/csv"
	"errors"
	"hash/maphash"
	"io"
	"slices"
)

var errLongRow = errors.New("the row is too long")

// rowReader is a csv.Reader that will not take a row of any size into memory.
type rowReader struct {
	*csv.Reader
	source *rowLimiter
	// start is the offset of the last row.
	start int
}

func (l csvLayout) rows(text []byte) *rowReader {
	source := &rowLimiter{text: text}
	return &rowReader{Reader: l.reader(source), source: source}
}

func (r *rowReader) next() (cells []string, err error) {
	text := r.source.text
	// Empty lines before a row are no part of it.
	r.start = len(text) - len(bytes.TrimLeft(text[r.InputOffset():], "\n"))
	r.source.end = r.start + maxLineSize
	return r.Read()
}

// rowLimiter fails a read past end.
type rowLimiter struct {
	text      []byte
	read, end int
}

func (l *rowLimiter) Read(p []byte) (int, error) {
	switch l.read {
	case len(l.text):
		return 0, io.EOF
	case l.end:
		return 0, errLongRow
	}
	n := copy(p, l.text[l.read:min(l.end, len(l.text))])
	l.read += n
	return n, nil
}

// countAhead is collector.countAhead for the rows below the header. It tells
// objects apart by a hash of their key cells, so that it keeps no text.
func (s *csvSheet) countAhead(layout csvLayout, below []byte) {
	if bytes.Count(below, []byte("\n")) < maxObjects {
		return
	}
	keyColumns := s.columns["name"]
	if s.kind.noun == "mapping" {
		keyColumns = slices.Concat(s.columns["prefix"], s.columns["instance"])
	}
	var key maphash.Hash
	keys := map[uint64]struct{}{}
	reader := layout.rows(below)
	for rows := 0; s.c.overLimit == nil; {
		cells, err := reader.next()
		if err != nil {
			return // readRows reports it
		}
		if !slices.ContainsFunc(cells, csvFilled) {
			continue
		}
		rows++
		key.Reset()
		for i, cell := range cells {
			if slices.Contains(keyColumns, i) {
				_, _ = key.WriteString(cell + "\n") // it never fails
			}
		}
		keys[key.Sum64()] = struct{}{}
		line, _ := reader.FieldPos(0)
		s.c.checkCounts(layout.line+line, len(keys), rows)
	}
}
