package mapdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"testing"
	"time"

	"go.etcd.io/bbolt"
)

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fileContent(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	succeed(t, err)
	return content
}

// accesses are all the ways in which an open database reaches its file.
func accesses(b *bench) map[string]func() error {
	return map[string]func() error{
		"update": func() error {
			return b.Update(b.now, func(tx *Tx) error {
				tx.Put("many", []byte("row1"), nil)
				return nil
			})
		},
		"scan":   func() error { return b.Scan("many", nil, func(_, _ []byte) bool { return true }) },
		"backup": func() error { return b.Backup(io.Discard) },
		"history": func() error {
			_, err := b.History(host(1))
			return err
		},
		"changes": func() error {
			_, err := b.Changes(0, 1000)
			return err
		},
	}
}

// wantOnlyMemoryLeft also closes the database, which must release the file's lock.
func wantOnlyMemoryLeft(t *testing.T, b *bench, good []byte) {
	t.Helper()
	harmed := fileContent(t, b.path)
	for name, access := range accesses(b) {
		if err := access(); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s gave %v, want ErrDamaged", name, err)
		}
	}
	if b.Snapshot().Len() != 60 || !b.Stats().Failing {
		t.Errorf("%d mappings and %+v, want 60 and a failure", b.Snapshot().Len(), b.Stats())
	}
	succeed(t, b.Close())
	if !bytes.Equal(fileContent(t, b.path), harmed) {
		t.Error("the harmed file was written to")
	}
	succeed(t, os.WriteFile(b.path, good, 0o600))
	b.open()
}

func TestHarmToAnOpenFileFailsEveryAccessAndNothingElse(t *testing.T) {
	t.Parallel()
	page := os.Getpagesize()
	for name, harm := range map[string]func(good, backup []byte) []byte{
		"emptied":         func(_, _ []byte) []byte { return nil },
		"one meta page":   func(good, _ []byte) []byte { return good[:page] },
		"both meta pages": func(good, _ []byte) []byte { return good[:2*page] },
		"zeros":           func(good, _ []byte) []byte { return make([]byte, len(good)) },
		"zeros after the meta pages": func(good, _ []byte) []byte {
			return append(bytes.Clone(good[:2*page]), make([]byte, len(good))...)
		},
		"a backup": func(good, backup []byte) []byte { return append(backup, make([]byte, len(good))...) },
	} {
		t.Run(name, func(t *testing.T) {
			b := filled(t)
			good := fileContent(t, b.path)
			var backup bytes.Buffer
			succeed(t, b.Backup(&backup))
			succeed(t, os.WriteFile(b.path, harm(good, backup.Bytes()), 0o600))
			wantOnlyMemoryLeft(t, b, good)
		})
	}
}

func TestFileIsUsedAgainWhenItsContentComesBack(t *testing.T) {
	b := filled(t)
	good := fileContent(t, b.path)
	update := accesses(b)["update"]
	succeed(t, os.Truncate(b.path, 0))
	if update() == nil {
		t.Fatal("an empty file was written")
	}
	succeed(t, os.WriteFile(b.path, good, 0o600))
	succeed(t, update())
	b.reopen()
}

func TestDeletedFileTakesNoChangeButCanBeSaved(t *testing.T) {
	b := filled(t)
	succeed(t, os.Remove(b.path))
	if err := accesses(b)["update"](); !errors.Is(err, errDeleted) {
		t.Errorf("an update gave %v", err)
	}
	succeed(t, b.Backup(io.Discard))
}

// The file may also vanish between our check and bbolt's own read, which then keeps its locks.
func TestFaultWhileBboltHoldsItsLocksBlocksNobody(t *testing.T) {
	for _, writable := range []bool{false, true} {
		b := filled(t)
		good := fileContent(t, b.path)
		succeed(t, b.view(func(*bbolt.Tx) error {
			succeed(t, os.Truncate(b.path, 0))
			_ = b.file.enter(func() error {
				_, err := b.file.bolt.Begin(writable)
				return err
			})
			return nil
		}))
		succeed(t, os.WriteFile(b.path, good, 0o600))
		wantOnlyMemoryLeft(t, b, good)
	}
}

func TestTruncationAmidAccessesEndsEachWithAnError(t *testing.T) {
	t.Parallel()
	for round := range 30 {
		b := filled(t)
		truncate := func() error { return os.Truncate(b.path, int64(round%2*os.Getpagesize())) }
		var started, ended sync.WaitGroup
		all := accesses(b)
		update := all["update"]
		scan := all["scan"]
		// A commit in progress can give the file its size back. The holes show only when they are read.
		all["update"] = func() error { return errors.Join(update(), scan()) }
		for name, access := range all {
			started.Add(1)
			ended.Go(func() {
				err := access()
				started.Done()
				for n := 1; err == nil && n < 100_000; n++ {
					// A commit that was under way may have written anew all the pages that later ones need.
					if n%1000 == 0 && truncate() != nil {
						break
					}
					err = access()
				}
				if err == nil {
					t.Errorf("%s never failed", name)
				}
			})
		}
		started.Wait()
		succeed(t, truncate())
		ended.Wait()
		succeed(t, b.Close())
	}
}

func TestBackupIsCompactHasNothingDeletedAndTakesChanges(t *testing.T) {
	t.Parallel()
	key := func(n int) []byte { return fmt.Appendf(nil, "%0200d", n) }
	// These counts give trees of one to four levels, some with a last page that is nearly empty.
	for _, rows := range []int{0, 1, 2, 3, 18, 19, 20, 21, 37, 324, 325, 343, 361, 7000} {
		b := filled(t)
		b.update(func(tx *Tx) {
			for n := range rows + 500 {
				tx.Put("rows", key(n), nil)
				tx.Put("sites", key(n), []byte("a deleted secret"))
			}
		})
		b.update(func(tx *Tx) {
			for n := range rows + 500 {
				tx.Delete("rows", key(rows+n))
				tx.Delete("sites", key(n))
			}
		})
		want := contents(t, b.DB)
		var backup bytes.Buffer
		succeed(t, b.Backup(&backup))
		if bytes.Contains(backup.Bytes(), []byte("deleted secret")) || backup.Len() > 260*rows+20*os.Getpagesize() {
			t.Errorf("%d rows: the backup has %d bytes, or a deleted secret", rows, backup.Len())
		}
		succeed(t, b.Close())
		succeed(t, os.WriteFile(b.path, backup.Bytes(), 0o600))
		b.open()
		if contents(t, b.DB) != want {
			t.Errorf("%d rows: the backup has other contents", rows)
		}
		succeed(t, b.view(func(tx *bbolt.Tx) error { return <-tx.Check() }))
		for _, n := range []int{rows - 1, 0, rows / 2} {
			b.update(func(tx *Tx) {
				tx.Delete("rows", key(n))
				tx.Put("sites", key(n), nil)
			})
		}
		b.reopen()
	}
}

func TestDatabaseWorksUnderALimitOnAddressSpace(t *testing.T) {
	t.Parallel()
	build, _ := debug.ReadBuildInfo()
	if runtime.GOOS != "linux" || slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("needs Linux's ulimit -v, and a build without the race detector, which reserves terabytes")
	}
	const script = `ulimit -v 4000000 && exec "$0" -test.v -test.run TestStalledBackupHoldsUpNoWrite`
	output, err := exec.Command("sh", "-c", script, os.Args[0]).CombinedOutput()
	if err != nil || !bytes.Contains(output, []byte("--- PASS")) {
		t.Errorf("%v:\n%s", err, output)
	}
}

func BenchmarkBackupOfAMillionRows(b *testing.B) {
	db, err := Open(b.TempDir()+"/db", time.Now())
	succeed(b, err)
	defer db.Close()
	for batch := range 100 {
		succeed(b, db.Update(time.Now(), func(tx *Tx) error {
			for n := range 10_000 {
				tx.Put("rows", fmt.Appendf(nil, "%03d%05d", batch, n), make([]byte, 60))
			}
			return nil
		}))
	}
	b.ReportAllocs()
	for b.Loop() {
		succeed(b, db.Backup(io.Discard))
	}
}
