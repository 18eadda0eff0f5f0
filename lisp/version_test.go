package lisp

import "testing"

// The example of draft-ietf-lisp-6834bis §4.
func TestVersionsAround69(t *testing.T) {
	for v := Version(1); v <= MaxVersion; v++ {
		newer := v >= 70 && v <= 2117
		older := !newer && v != 69
		if v.NewerThan(69) != newer || Version(69).NewerThan(v) != older {
			t.Errorf("%d against 69: want newer %t, older %t", v, newer, older)
		}
	}
}

func TestEveryPairOfVersionsHasOneOrder(t *testing.T) {
	for a := Version(1); a <= MaxVersion; a++ {
		if next := a%MaxVersion + 1; !next.NewerThan(a) {
			t.Fatalf("%d is not newer than %d", next, a)
		}
		if a.NewerThan(0) || Version(0).NewerThan(a) || a.NewerThan(a) {
			t.Fatalf("%d is ordered against itself or the null version", a)
		}
		for b := a + 1; b <= MaxVersion; b++ {
			if a.NewerThan(b) == b.NewerThan(a) {
				t.Fatalf("%d and %d have no order", a, b)
			}
		}
	}
}
