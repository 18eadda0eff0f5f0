package importer

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
)

// This file reads the columns of addresses, whose lengths may be masks and may have columns of their own.

// csvLength is the field of a column that has the lengths or masks of another.
const csvLength csvField = "length"

var (
	csvAddressFields = []csvField{"prefix", "rloc", "source_eids"}
	// csvLengthTitle matches a folded title. Its group tells whose length it is, if anything does.
	csvLengthTitle = regexp.MustCompile(`^(.*?)(?:sub)?(?:net)?(?:(?:wildcard|inverse)?mask(?:length|len|bit)?|` +
		`wildcard(?:bit)?|length|p?len|bit|size|slash)$`)
	// csvTitleRemark matches the end of a title such as "Mask (CIDR)" or "Length in bits".
	csvTitleRemark = regexp.MustCompile(`(?i)\s*(\(.*\)|\[.*\]|\sin bits|\scidr)$`)
	csvAnyAddress  = wordSet("ip ipv4 ipv6 v4 v6 address ipaddress source pfx")
)

// csvLengthOwner returns the part of a title such as "RLOC mask" that names an address
// column, and whether the title is that of a length.
func csvLengthOwner(title string) (owner string, isLength bool) {
	title = strings.TrimRight(csvClean(title), "0123456789")
	parts := csvLengthTitle.FindStringSubmatch(csvFold(csvTitleRemark.ReplaceAllString(title, "")))
	if parts == nil {
		parts = csvLengthTitle.FindStringSubmatch(csvFold(title)) // such as "Prefix (length)"
	}
	if parts == nil {
		return "", false
	}
	owner = parts[1]
	if owner == "" {
		return "", parts[0] != "size" // which may count anything
	}
	field := csvFieldOf(owner)
	if field == "" {
		field = csvFieldOf(strings.TrimSuffix(owner, "prefix"))
	}
	return owner, csvAnyAddress[owner] || slices.Contains(csvAddressFields, field)
}

// pairLengths finds the address column of each length column.
func (s *csvSheet) pairLengths(line int) {
	for _, i := range s.columns[csvLength] {
		candidates := s.lengthCandidates(i)
		switch {
		case len(candidates) == 0:
			s.fail(line, "%s is a length, but of no column of prefixes; remove or rename it", s.column(i))
		case len(candidates) == 1:
			s.lengths[candidates[0]] = i
		case slices.Contains(candidates, i-1):
			s.lengths[i-1] = i
			s.c.note(line, "%s is read as the length of %s", s.column(i), s.column(i-1))
		default:
			s.fail(line, "%s may be the length of several columns; put it right after its own", s.column(i))
		}
	}
}

// lengthCandidates returns the address columns without a length that fit the title of column i best.
func (s *csvSheet) lengthCandidates(i int) []int {
	owner, _ := csvLengthOwner(s.header[i])
	var all, ofField, ofTitle []int
	for j, field := range s.fields {
		_, paired := s.lengths[j]
		isHost := field == "rloc" && s.kind.noun == "mapping"
		if paired || isHost || !slices.Contains(csvAddressFields, field) {
			continue
		}
		all = append(all, j)
		if field == s.kind.field(owner) {
			ofField = append(ofField, j)
		}
		if owner != "" && strings.HasPrefix(csvFold(s.header[j]), owner) {
			ofTitle = append(ofTitle, j)
		}
	}
	switch {
	case len(ofTitle) > 0:
		return ofTitle
	case len(ofField) > 0:
		return ofField
	case s.kind.field(owner) == "rloc":
		return nil
	}
	return all
}

// addressCell is an item of an address column.
type addressCell struct {
	column int
	text   string
}

// addresses returns a field's items, each joined with its length or mask. That
// may be in the next column of the field, as under the titles Network and CIDR.
func (r *csvRow) addresses(field csvField) (items []addressCell) {
	for i, cell := range r.filled(field) {
		before := len(items)
		var err error
		items, err = appendAddresses(items, i, r.split(i, cell))
		if err != nil {
			r.fail(i, err.Error())
			return nil
		}
		at, paired := r.sheet.lengths[i]
		if !paired || at >= len(r.cells) || !csvFilled(r.cells[at]) {
			continue
		}
		if len(items) != before+1 {
			r.fail(at, "expected one address for this length; write several as prefixes, such as 192.0.2.0/24")
			return nil
		}
		items[before].text, err = withLength(items[before].text, csvClean(r.cells[at]))
		if err != nil {
			r.fail(at, err.Error())
			return nil
		}
	}
	return items
}

func appendAddresses(items []addressCell, column int, words []string) ([]addressCell, error) {
	announced := false // by a slash or a word, that a mask follows
	for i, word := range words {
		if slices.Contains([]string{"/", "mask", "netmask", "wildcard"}, strings.ToLower(word)) {
			announced = true
			continue
		}
		address, mask, hasSlash := strings.Cut(word, "/")
		open := len(items) > 0 && !strings.Contains(items[len(items)-1].text, "/")
		startsDefault := word == "0.0.0.0" && !open && i+1 < len(words)
		var err error
		switch {
		case strings.HasPrefix(word, "name:"), startsDefault, word == "0.0.0.0" && len(items) == 0:
			items = append(items, addressCell{column, word})
		case announced, address == "", onlyAMask(word), len(word) <= 3 && csvDigits.MatchString(word):
			if len(items) == 0 {
				return nil, errors.New("expected an address before the length or mask")
			}
			last := &items[len(items)-1]
			last.text, err = withLength(last.text, word)
		case open && mayBeMask(word):
			err = errors.New("this may be a mask or an address; write each prefix with its length, as in 192.0.2.0/24")
		case hasSlash && mask == "":
			items = append(items, addressCell{column, address})
			announced = true
			continue
		case hasSlash && strings.Contains(mask, "."):
			word, err = withLength(address, mask)
			fallthrough
		default:
			items = append(items, addressCell{column, word})
		}
		if err != nil {
			return nil, err
		}
		announced = false
	}
	if announced {
		return nil, errors.New("expected a length or a mask at the end")
	}
	return items, nil
}

// csvAddresses parses a field's addresses, and reports those that are not taken as they are written.
func csvAddresses[T any](r *csvRow, field csvField, parse func(string) (T, error)) (values []T) {
	for _, item := range r.addresses(field) {
		written := item.text[strings.IndexByte(item.text, ']')+1:] // without an instance
		text := item.text
		prefix, notPrefix := netip.ParsePrefix(written)
		if notPrefix == nil && prefix != prefix.Masked() {
			text = strings.TrimSuffix(text, written) + prefix.Masked().String()
			r.sheet.c.note(r.line, "a prefix has host bits set, and is read as %s", prefix.Masked())
		}
		value, err := parse(text)
		if err != nil {
			r.fail(item.column, err.Error())
			return nil
		}
		if notPrefix != nil && (strings.HasSuffix(written, ".0") || strings.HasSuffix(written, "::")) {
			r.sheet.c.note(r.line, "%s: an address that looks like a network's has no length, and is read as one host",
				r.sheet.column(item.column))
		}
		values = append(values, value)
	}
	return values
}

// eids returns the row's prefixes in the row's instance.
func (r *csvRow) eids() []lisp.EID {
	instance, given := csvValue(r, "instance", csvInstance)
	return csvAddresses(r, "prefix", func(text string) (lisp.EID, error) {
		eid, err := csvEID(text)
		if err != nil || !given {
			return eid, err
		}
		if strings.HasPrefix(text, "[") && eid.Instance() != instance {
			r.failField("instance", "expected the instance that the prefix has in brackets")
		}
		return eid.WithInstance(instance), nil
	})
}
