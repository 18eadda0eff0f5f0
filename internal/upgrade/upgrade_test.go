package upgrade

import (
	"encoding/binary"
	"hash/crc32"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestATrialThatHangsIsEnded(t *testing.T) {
	script := filepath.Join(t.TempDir(), "lispms")
	if err := os.WriteFile(script, []byte("#!/bin/sh\nexec sleep 60\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	err := runTrial(t.Context(), script, 0, 50*time.Millisecond)
	if err == nil || !strings.Contains(err.Error(), "within 50ms") {
		t.Errorf("got %v", err)
	}
}

func TestRestoreTakesOnlyAWholeState(t *testing.T) {
	type earlier struct{ Kept, Dropped int }
	type later struct{ Kept, Added int }
	whole, err := encode(earlier{Kept: 1, Dropped: 2})
	if err != nil {
		t.Fatal(err)
	}
	takingOver.Store(true)
	defer takingOver.Store(false)
	restore := func(encoded []byte) (state later, ok bool) {
		savedState = encoded
		_, ok = Restore(&state, slog.New(slog.DiscardHandler))
		return state, ok
	}
	state, ok := restore(whole)
	if !ok || state != (later{Kept: 1}) {
		t.Errorf("a later release read %+v, %v", state, ok)
	}

	newer := slices.Clone(whole[:len(whole)-crc32.Size])
	newer[0]++
	unusable := [][]byte{binary.BigEndian.AppendUint32(newer, crc32.ChecksumIEEE(newer))}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		unusable = append(unusable, flipped, whole[:i])
	}
	for _, encoded := range unusable {
		state, ok := restore(encoded)
		if ok || state != (later{}) {
			t.Errorf("read %+v from %x", state, encoded)
		}
	}
}
