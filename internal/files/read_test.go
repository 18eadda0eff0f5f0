package files_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/lispms/lispms/internal/files"
)

func TestEncodingsAndLineEndsReadAlike(t *testing.T) {
	for name, raw := range map[string]string{
		"clean":           "a\né😀",
		"BOM and CRLF":    "\xef\xbb\xbfa\r\né😀",
		"CR and DOS end":  "a\ré😀\x1a",
		"UTF-16LE":        "\xff\xfea\x00\r\x00\n\x00\xe9\x00\x3d\xd8\x00\xde",
		"UTF-16BE":        "\xfe\xff\x00a\x00\n\x00\xe9\xd8\x3d\xde\x00",
		"UTF-16LE no BOM": "a\x00\n\x00\xe9\x00\x3d\xd8\x00\xde",
		"UTF-16BE no BOM": "\x00a\x00\n\x00\xe9\xd8\x3d\xde\x00",
	} {
		if got, err := files.Decode([]byte(raw)); err != nil || string(got) != "a\né😀" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestOtherBytesAreRefusedWithTheirLine(t *testing.T) {
	for name, raw := range map[string]string{
		"Latin-1":        "a\r\ncaf\xe9\n",
		"binary":         "ab\n\x00",
		"odd length":     "\xff\xfea\x00\n\x00b",
		"lone surrogate": "\xff\xfea\x00\n\x00\x3d\xd8b\x00",
		"cut surrogate":  "\xff\xfea\x00\n\x00\x3d\xd8",
	} {
		_, err := files.Decode([]byte(raw))
		if got, ok := errors.AsType[*files.EncodingError](err); !ok || got.Line != 2 {
			t.Errorf("%s: got %v, want an error on line 2", name, err)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "text")
	if _, err := files.Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file: %v", err)
	}
	if err := os.WriteFile(path, []byte("four"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := files.Read(path, 4); err != nil || string(got) != "four" {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	if _, err := files.Read(path, 3); err == nil {
		t.Error("a file over the limit was read")
	}
}
