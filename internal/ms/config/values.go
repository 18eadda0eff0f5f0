package config

import (
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	maxDescription = 1024
	maxCount       = math.MaxInt32
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// The methods below read one value each. After a problem they return a zero value.

func (p *place) objectName(name string) string {
	if !namePattern.MatchString(name) {
		p.fail(`expected 1 to 64 letters, digits, ".", "_" or "-", starting with a letter or digit`)
		return ""
	}
	return name
}

func (p *place) description(text string) {
	if len(text) > maxDescription {
		p.fail(fmt.Sprintf("expected at most %d bytes", maxDescription))
	}
}

func (p *place) upTo(limit, n int) int { return p.between(0, limit, n) }

func (p *place) between(least, limit, n int) int {
	if n < least || n > limit {
		p.fail(fmt.Sprintf("expected a number from %d to %d, found %d", least, limit, n))
		return 0
	}
	return n
}

func (p *place) duration(text string) time.Duration {
	if text == "" {
		return 0
	}
	d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if err != nil || d < 0 {
		p.fail(fmt.Sprintf("expected a duration with a unit, such as 10s, 90m or 24h, found %.64q", text))
		return 0
	}
	return d
}

func (p *place) instant(text string) time.Time {
	if text == "" {
		return time.Time{}
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", time.DateOnly} {
		// The zero Time means "never" to the code that reads the result.
		if t, err := time.Parse(layout, strings.ToUpper(text)); err == nil && t.Unix() > 0 {
			return t
		}
	}
	p.fail(fmt.Sprintf("expected a date after 1970, such as 2030-01-31 or 2030-01-31T18:00:00Z, found %.64q", text))
	return time.Time{}
}

// choice returns the index of text among the options.
func (p *place) choice(text string, options ...string) int {
	for i, option := range options {
		if fold(option) == fold(text) {
			return i
		}
	}
	p.fail(fmt.Sprintf("expected one of %s, found %.64q", strings.Join(options, ", "), text))
	return 0
}

func (p *place) eid(text string) lisp.EID {
	if text == "" {
		p.fail("expected an EID prefix such as 203.0.113.0/24")
		return lisp.EID{}
	}
	eid, err := lisp.ParseEID(text)
	if err != nil {
		p.fail(err.Error())
	}
	return eid
}

// eidAndInstance reads the keys eid and instance of the object at p.
func (p *place) eidAndInstance(text string, instance uint32) lisp.EID {
	eid := p.key("eid").eid(text)
	if instance == 0 || !eid.IsValid() {
		return eid
	}
	if strings.HasPrefix(text, "[") && eid.Instance() != instance {
		p.key("instance").fail(fmt.Sprintf("expected %d, as in the eid, found %d", eid.Instance(), instance))
		return lisp.EID{}
	}
	return eid.WithInstance(instance)
}

func (p *place) rlocPrefixes(texts []string) []netip.Prefix {
	var prefixes []netip.Prefix
	for i, text := range texts {
		prefixes = append(prefixes, p.item(i).rlocPrefix(text))
	}
	return prefixes
}

func (p *place) rlocPrefix(text string) netip.Prefix {
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil && addr.Zone() == "" {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		p.fail(fmt.Sprintf("expected an IP address or a prefix such as 192.0.2.0/24, found %.64q", text))
		return netip.Prefix{}
	}
	// Packets carry IPv4 addresses unmapped, so a mapped prefix would match none.
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		return netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix
}

// fold removes the differences between spellings of a key or an option.
func fold(word string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == ' ' {
			return -1
		}
		return r
	}, strings.ToLower(word))
}

func valueOr[T any](value *T, fallback T) T {
	if value == nil {
		return fallback
	}
	return *value
}

// CheckName holds a name to the rule for sites and subscribers. Its error is of type Problems.
func CheckName(name string) error {
	_, err := compileAlone(func(at *place) string { return at.key("name").objectName(name) })
	return err
}
