package mapdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"
	"unsafe"

	"go.etcd.io/bbolt"
)

// filled has branch pages, an overflow page, an inline table and free pages.
func filled(t *testing.T) *bench {
	b := newBench(t)
	for round := range 3 {
		b.update(func(tx *Tx) {
			for n := range 60 {
				_, err := tx.Register(host(n), from(1).withTTL(uint32(round+1)), 0)
				tx.noteWrite(err)
				tx.Put("many", fmt.Append(nil, "row", n), bytes.Repeat([]byte{byte(round)}, 70))
			}
			tx.Delete("many", []byte("row7"))
			tx.Put("few", []byte("small"), []byte{byte(round)})
			tx.Put("large", []byte("large"), make([]byte, 5000))
		})
	}
	return b
}

func (r *Registration) withTTL(minutes uint32) *Registration { r.TTL = minutes; return r }

func contents(t *testing.T, db *DB) string {
	var text strings.Builder
	fmt.Fprint(&text, db.Snapshot().Revision(), db.Snapshot().Len())
	err := db.view(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
			if bytes.Equal(name, metaBucket) {
				return nil
			}
			return bucket.ForEach(func(key, _ []byte) error {
				_, err := fmt.Fprintf(&text, "%s %s %s\n", name, key, bucket.Get(key))
				return err
			})
		})
	})
	if err != nil {
		t.Error(err)
	}
	return text.String()
}

func TestDamageIsReportedOrHarmless(t *testing.T) {
	t.Parallel()
	b := filled(t)
	want, size := contents(t, b.DB), os.Getpagesize()
	var used int
	_ = b.view(func(tx *bbolt.Tx) error { used = int(tx.Size()); return nil })
	good, err := os.ReadFile(b.path)
	if err != nil {
		t.Fatal(err)
	}
	good = good[:used]
	outcomes := map[string]int{}
	try := func(what string, content []byte) {
		path := b.path + "-damaged"
		if err := errors.Join(os.RemoveAll(path), os.WriteFile(path, content, 0o600)); err != nil {
			t.Fatal(err)
		}
		_, verdict := Verify(path)
		db, err := Open(path, b.now)
		if err != nil {
			if outcomes["refused"]++; verdict == nil || !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewerFormat) {
				t.Errorf("%s: Open gave %v and Verify %v", what, err, verdict)
			}
			return
		}
		defer db.Close()
		if (db.Damage() == nil) != (verdict == nil) {
			t.Errorf("%s: Damage gave %v and Verify %v", what, db.Damage(), verdict)
		}
		if db.Damage() != nil {
			outcomes["warned"]++
		} else if outcomes["harmless"]++; contents(t, db) != want {
			t.Errorf("%s: other contents, and no word of it", what)
		}
	}
	flip := func(at, bit int) {
		content := bytes.Clone(good)
		content[at] ^= 1 << bit
		try(fmt.Sprintf("bit %d of byte %d of page %d", bit, at%size, at/size), content)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for start := 0; start < used; start += size {
		try(fmt.Sprint("cut at ", start), good[:start])
		zeroed := bytes.Clone(good)
		clear(zeroed[start : start+size])
		try(fmt.Sprint("zeros at ", start), zeroed)
		// Lengths and pointers are near the start of a page.
		for _, within := range []int{16, 80, 400, size} {
			for range 12 {
				flip(start+random.IntN(within), random.IntN(8))
			}
		}
	}
	for _, name := range []string{"table/few", "small", "row59", "format", "rows"} {
		try(name+" renamed", bytes.ReplaceAll(good, []byte(name), []byte(name[:len(name)-1]+"z")))
	}
	if t.Log(outcomes); len(outcomes) != 3 {
		t.Error("some outcome never came")
	}
}

func TestStalledBackupHoldsUpNoWriteAndKeepsItsInstant(t *testing.T) {
	t.Parallel()
	b := filled(t)
	want := contents(t, b.DB)
	r, w := io.Pipe()
	go func() { w.CloseWithError(b.Backup(w)) }()
	var copied bytes.Buffer
	if _, err := io.CopyN(&copied, r, 1); err != nil {
		t.Fatal(err)
	}
	for n := range 40 {
		b.update(func(tx *Tx) { tx.Put("many", fmt.Append(nil, "row", n), make([]byte, 100_000)) })
	}
	_, err := copied.ReadFrom(r)
	b.Close()
	if err := errors.Join(err, os.WriteFile(b.path, copied.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	if b.open(); contents(t, b.DB) != want {
		t.Error("the copy is not the database as it was when the backup began")
	}
}

// stepped moves only the wall reading of a time, which package time has no way to do.
func stepped(t *testing.T, now time.Time, step time.Duration) time.Time {
	const nanosecondBits = 30
	moved := now
	*(*int64)(unsafe.Pointer(&moved)) += int64(step/time.Second) << nanosecondBits
	if moved.Sub(now) != 0 || moved.Round(0).Sub(now.Round(0)) != step {
		t.Fatal("the layout of time.Time has changed")
	}
	return moved
}

func TestClockStepNeitherShortensNorLengthensALifetime(t *testing.T) {
	for _, step := range []time.Duration{time.Hour, -time.Hour, 9000 * time.Hour, -9000 * time.Hour} {
		for name, then := range map[string]func(*bench){
			"running": func(*bench) {},
			"stopped": (*bench).reopen,
			"refreshed": func(b *bench) {
				b.pass(time.Minute)
				b.Snapshot().Refresh(prefix, from(1), b.now)
			},
		} {
			t.Run(fmt.Sprint(name, step), func(t *testing.T) {
				b := newBench(t)
				b.register(prefix, from(1))
				b.now = stepped(t, b.now, step)
				then(b)
				b.pass(179 * time.Second)
				b.answers(1)
				b.pass(2 * time.Second)
				b.answers()
			})
		}
	}
}
