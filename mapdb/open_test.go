package mapdb

import (
	"bytes"
	"errors"
	"os"
	"testing"
)

func TestUnusableFilesGiveTheirCause(t *testing.T) {
	b := newBench(t)
	for n := range 500 {
		b.register(host(n), from(1))
	}
	if _, err := Open(b.path, b.now); !errors.Is(err, ErrLocked) {
		t.Errorf("a second Open gave %v, want ErrLocked", err)
	}
	good, err := os.ReadFile(b.path)
	if err != nil {
		t.Fatal(err)
	}
	b.update(func(tx *Tx) { tx.noteWrite(tx.file.Bucket(metaBucket).Put(formatKey, []byte("99"))) })
	newer, _ := os.ReadFile(b.path)
	for name, c := range map[string]struct {
		content []byte
		want    error
	}{
		"empty":         {nil, ErrDamaged},
		"text":          {bytes.Repeat([]byte("not a database\n"), 5000), ErrDamaged},
		"short text":    {[]byte("not a database\n"), ErrDamaged},
		"one page":      {good[:os.Getpagesize()], ErrDamaged},
		"cut short":     {good[:5*os.Getpagesize()], ErrDamaged},
		"changed bytes": {bytes.ReplaceAll(good, []byte{192, 0, 2, 1}, []byte{192, 0, 2, 9}), ErrDamaged},
		"newer":         {newer, ErrNewerFormat},
	} {
		path := b.path + name
		if err := os.WriteFile(path, c.content, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(path, b.now); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(after, c.content) {
			t.Errorf("%s: Open changed the file", name)
		}
	}
}
