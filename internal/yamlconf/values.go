package yamlconf

import (
	"math"
	"strings"
	"time"
)

// The methods in this file and in addresses.go each read one value. If it is
// bad, they report that to the field and return zero, so that checking can go on.

// Between checks that n is in a range, both ends included.
func (f *Field) Between(least, most, n int) int {
	if n < least || n > most {
		f.Failf("expected a number from %d to %d, found %d", least, most, n)
		return 0
	}
	return n
}

// UpTo checks that n is from 0 to most.
func (f *Field) UpTo(most, n int) int { return f.Between(0, most, n) }

// Count checks that n is not negative and fits an int on every platform.
func (f *Field) Count(n int) int { return f.UpTo(math.MaxInt32, n) }

// Uint8 checks that n fits 8 bits.
func (f *Field) Uint8(n int) uint8 { return uint8(f.UpTo(math.MaxUint8, n)) }

// Uint16 checks that n fits 16 bits.
func (f *Field) Uint16(n int) uint16 { return uint16(f.UpTo(math.MaxUint16, n)) }

// AtMost checks the length of a list, and returns the items within the limit.
func (f *Field) AtMost(limit int, texts []string) []string {
	if len(texts) > limit {
		f.Failf("expected a list of at most %d", limit)
		return texts[:limit]
	}
	return texts
}

// Duration reads text such as "90m". Empty text is zero.
func (f *Field) Duration(text string) time.Duration {
	if text == "" {
		return 0
	}
	d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil || d < 0 {
		f.Failf("expected a duration with a unit, such as 10s, 90m or 24h, found %.64q", text)
		return 0
	}
	return d
}

// Time reads a date, with or without a time of day. Empty text is the zero Time.
func (f *Field) Time(text string) time.Time {
	if text == "" {
		return time.Time{}
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", time.DateOnly} {
		t, err := time.Parse(layout, strings.ToUpper(text))
		// Early dates are refused, since callers take the zero Time (year 1) for "never".
		if err == nil && t.Unix() > 0 {
			return t
		}
	}
	f.Failf("expected a date after 1970, such as 2030-01-31 or 2030-01-31T18:00:00Z, found %.64q", text)
	return time.Time{}
}

// Choice returns the index of text among the options.
func (f *Field) Choice(text string, options ...string) int {
	for i, option := range options {
		if fold(option) == fold(text) {
			return i
		}
	}
	f.Failf("expected one of %s, found %.64q", strings.Join(options, ", "), text)
	return 0
}

// fold removes the differences between spellings of a key or an option: case, "_", "-" and spaces.
func fold(word string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(word))
}

// IsOff reports whether text is "off", "no" or "false".
func IsOff(text string) bool {
	truth, known := truthWords[strings.ToLower(text)]
	return known && !truth
}

// IsOn reports whether text is one of the words for true.
func IsOn(text string) bool { return truthWords[strings.ToLower(text)] }

// ValueOr returns the value of an optional key, or its default if the key was left out.
func ValueOr[T any](value *T, fallback T) T {
	if value == nil {
		return fallback
	}
	return *value
}
