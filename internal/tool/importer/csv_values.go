package importer

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/lispms/lispms/lisp"
)

// The forms that spreadsheets give to numbers and dates.
var (
	csvDigits      = regexp.MustCompile(`^\d+$`)
	csvSlashLength = regexp.MustCompile(`^/\d{1,3}$`)
	csvExponent    = regexp.MustCompile(`^\d([.,]\d+)?E\+\d\d+$`)
	csvGrouped     = regexp.MustCompile(`^\d{1,3}([., '’]\d{3})+$|^\d+,00?$`)
	csvThousands   = regexp.MustCompile(`^\d{1,3}(([ '’]\d{3})+|(,\d{3}){2,}|(\.\d{3}){2,})$`)
	csvAmbiguous   = regexp.MustCompile(`^\d{1,3}[.,]\d{3}$`)
	csvZeroCents   = regexp.MustCompile(`[.,]00?$`)
	csvMidnight    = regexp.MustCompile(`(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$`)
	csvDayMonth    = regexp.MustCompile(`^(\d\d?)[/.-](\d\d?)[/.-](\d{4})$`)
)

// csvClean removes what cannot be seen in a spreadsheet.
func csvClean(cell string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		switch {
		case r == '\ufeff' || r == '\u200b' || r == '\u200e' || r == '\u200f':
			return -1
		case r > unicode.MaxASCII && unicode.IsSpace(r):
			return ' '
		}
		return r
	}, cell))
}

func csvFilled(cell string) bool { return csvClean(cell) != "" }

// The functions below read one clean cell or list item. Their errors do not quote it.

func csvText(text string) (string, error) { return text, nil }

func csvTruth(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "yes", "y", "true", "t", "on", "1", "x", "✓", "✔", "ja", "wahr", "oui", "vrai":
		return true, nil
	case "no", "n", "false", "f", "off", "0", "-", "nein", "falsch", "non", "faux":
		return false, nil
	}
	return false, errors.New("expected yes or no")
}

func csvReplay(text string) (string, error) {
	strict, err := csvTruth(text)
	if strict || strings.EqualFold(text, "strict") {
		return "strict", nil
	}
	if err != nil {
		return "", errors.New("expected strict or off")
	}
	return "off", nil
}

func csvNumber(text string, limit uint64) (uint64, error) {
	plain, err := strconv.ParseUint(text, 10, 64)
	if err == nil && plain <= limit {
		return plain, nil
	}
	whole := csvZeroCents.ReplaceAllString(text, "")
	switch {
	case csvExponent.MatchString(strings.ToUpper(text)):
		return 0, errors.New("a number with an exponent may have been rounded; write all its digits")
	case csvAmbiguous.MatchString(text):
		return 0, errors.New("the separator may mark thousands or decimals; write the number without it")
	case csvThousands.MatchString(whole):
		text = csvFold(whole)
	default:
		text = whole
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n > limit {
		return 0, fmt.Errorf("expected a whole number from 0 to %d, in digits alone", limit)
	}
	return n, nil
}

func csvUpTo(limit int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := csvNumber(text, uint64(limit))
		return int(n), err
	}
}

func csvCount(text string) (int, error) { return csvUpTo(math.MaxInt32)(text) }

func csvInstance(text string) (uint32, error) {
	n, err := csvNumber(text, math.MaxUint32)
	return uint32(n), err
}

func csvDuration(text string) (string, error) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return "", errors.New("expected a duration with a unit, such as 10s, 90m or 24h")
	}
	return text, nil
}

var csvDateLayouts = []string{
	"2006-1-2", "2006/1/2", "2006.1.2", "2 Jan 2006", "2-Jan-2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006",
}

func csvDate(text string) (string, error) {
	if strings.EqualFold(text, "never") {
		return "", nil
	}
	text = csvMidnight.ReplaceAllString(text, "")
	parts := csvDayMonth.FindStringSubmatch(text)
	if parts != nil {
		first, _ := strconv.Atoi(parts[1])
		second, _ := strconv.Atoi(parts[2])
		if first != second && max(first, second) <= 12 {
			return "", errors.New("either the day or the month may come first; write the date as YYYY-MM-DD")
		}
		text = fmt.Sprintf("%s-%d-%d", parts[3], min(first, second), max(first, second))
	}
	for _, layout := range csvDateLayouts {
		day, err := time.Parse(layout, text)
		if err == nil && day.Unix() > 0 {
			return day.Format(time.DateOnly), nil
		}
	}
	instant, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(text), " ", "T", 1))
	if err == nil && instant.Unix() > 0 {
		return instant.Format(time.RFC3339), nil
	}
	return "", errors.New("expected a date such as 2030-01-31, or a time with its zone such as 2030-01-31T18:00:00Z")
}

func csvEID(text string) (lisp.EID, error) {
	eid, err := lisp.ParseEID(text)
	if err != nil {
		return eid, errors.New("expected a prefix such as 203.0.113.0/24")
	}
	return eid, nil
}

func csvRLOC(text string) (string, error) {
	if _, err := netip.ParsePrefix(text); err == nil {
		return strings.ToLower(text), nil
	}
	addr, err := csvAddress(text)
	if err == nil {
		return addr, nil
	}
	return "", errors.New("expected an IP address or a prefix such as 192.0.2.0/24")
}

func csvAddress(text string) (string, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" {
		return "", errors.New("expected an IP address such as 192.0.2.9")
	}
	return addr.String(), nil
}

// csvHost reads an address, which may have the length of one host.
func csvHost(text string) (string, error) {
	prefix, err := netip.ParsePrefix(text)
	if err == nil && prefix.IsSingleIP() {
		return prefix.Addr().String(), nil
	}
	return csvAddress(text)
}

func csvAction(text string) (string, error) {
	var names []string
	for action := range lisp.DropAuthFailure + 1 {
		if csvFold(action.String()) == csvFold(text) {
			return action.String(), nil
		}
		names = append(names, action.String())
	}
	return "", errors.New("expected one of " + strings.Join(names, ", "))
}
