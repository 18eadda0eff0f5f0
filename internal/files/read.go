// Package files reads text as editors on any system save it, and writes files
// so that a crash cannot leave one half written.
package files

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// EncodingError locates bytes that are not text. It does not quote them, since
// they may belong to a secret.
type EncodingError struct {
	Line   int
	Reason string
}

func (e *EncodingError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Reason) }

// ErrTooLarge is the error, with the limit added, for input beyond its limit.
var ErrTooLarge = errors.New("larger than the limit")

// Read returns the decoded text of a file of at most limit bytes. Its errors
// leave naming the file to the caller.
func Read(path string, limit int64) ([]byte, error) {
	raw, err := readFile(path, limit)
	if err != nil {
		return nil, err
	}
	return Decode(raw)
}

// ReadAll is Read for a stream, such as standard input.
func ReadAll(r io.Reader, limit int64) ([]byte, error) { return ReadSized(r, 0, limit) }

// ReadSized is ReadAll for a stream that is expected to have size bytes, if that is above zero.
func ReadSized(r io.Reader, size, limit int64) ([]byte, error) {
	raw, err := readRaw(r, size, limit)
	if err != nil {
		return nil, err
	}
	return Decode(raw)
}

func readFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	var size int64
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	raw, err := readRaw(file, size, limit)
	return raw, withoutPath(err)
}

func readRaw(r io.Reader, size, limit int64) (raw []byte, err error) {
	r = io.LimitReader(r, limit+1)
	switch {
	case size <= 0:
		raw, err = io.ReadAll(r)
	case size <= limit:
		buffer := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead)) // so that it need not grow
		_, err = buffer.ReadFrom(r)
		raw = buffer.Bytes()
	}
	if max(size, int64(len(raw))) > limit {
		return nil, fmt.Errorf("%w of %d bytes", ErrTooLarge, limit)
	}
	return raw, err
}

func withoutPath(err error) error {
	pathErr, ok := errors.AsType[*fs.PathError](err)
	if ok {
		return pathErr.Err
	}
	return err
}

// Decode turns UTF-8 or UTF-16, with any line ends, into UTF-8 with "\n" and no
// byte-order mark. Legacy code pages cannot be told apart, so it refuses them.
func Decode(raw []byte) ([]byte, error) {
	text := raw
	complete := true
	order := utf16Order(raw)
	if order != nil {
		text, complete = fromUTF16(raw, order)
	}
	text = bytes.TrimLeft(text, "\ufeff")
	text = bytes.TrimSuffix(text, []byte{0x1a}) // the end-of-file mark of DOS tools
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		for i, c := range text { // a copy by now
			if c == '\r' {
				text[i] = '\n'
			}
		}
	}
	if complete && utf8.Valid(text) && bytes.IndexByte(text, 0) < 0 {
		return text, nil
	}
	line := 1
	for content := range bytes.Lines(text) {
		if !utf8.Valid(content) || bytes.IndexByte(content, 0) >= 0 {
			return nil, &EncodingError{line, "not UTF-8 or UTF-16 text; save the file as UTF-8"}
		}
		if bytes.HasSuffix(content, []byte("\n")) {
			line++
		}
	}
	return nil, &EncodingError{line, "broken UTF-16; save the file as UTF-8"}
}

// utf16Order returns the byte order of UTF-16 text, or nil for other text. Without a
// byte-order mark, it expects a first character in ASCII, one of whose bytes is zero.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case len(raw) < 2:
		return nil
	case raw[0] == 0xff && raw[1] == 0xfe, raw[0] != 0 && raw[1] == 0:
		return binary.LittleEndian
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0 && raw[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 stops at the first fault: a replacement character in its place
// would silently change a key.
func fromUTF16(raw []byte, order binary.ByteOrder) (text []byte, complete bool) {
	text = make([]byte, 0, len(raw)/2)
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			raw = raw[2:]
			if len(raw) < 2 {
				return text, false
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(raw)))
			if r == utf8.RuneError {
				return text, false
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, len(raw) == 0
}
