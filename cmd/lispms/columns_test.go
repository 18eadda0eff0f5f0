package main

import (
	"strings"
	"testing"
)

func TestLongAndWideTextMovesNoOtherRow(t *testing.T) {
	long := strings.Repeat("x", 1024)
	for cuts, shown := range map[bool]string{false: long, true: long[:longestCell-1] + "…"} {
		var out strings.Builder
		c := columns{out: &out, cuts: cuts}
		c.add("NAME", "STATE", "END")
		c.add("東京都", "up", "a")
		c.add("e\u0301", "down", "b")
		c.add(long, "up", "c")
		c.add("a line that is no row")
		want := "NAME    STATE  END\n東京都  up     a\ne\u0301       down   b\n" + shown + "  up  c\na line that is no row\n"
		if err := c.Flush(); err != nil || out.String() != want {
			t.Errorf("got %v and\n%s\nwant\n%s", err, out.String(), want)
		}
	}
}
