package importer

import (
	"cmp"
	"maps"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// The limits of package object.
const (
	maxSiteKeys = 8
	maxSiteText = 1024
)

// siteDraft is a site that later lines may still change.
type siteDraft struct {
	object.Site
	c        *collector
	line     int
	removed  bool
	prefixes map[lisp.EID]draftPrefix
	locators map[netip.Addr]bool
	// keyFault says why the key is unknown, and faults why the site is disabled.
	keyFault Note
	faults   []Note
}

type draftPrefix struct {
	eid           lisp.EID
	moreSpecifics bool
	line          int
}

// disable is used in place of leaving a site out. The site then keeps its
// prefixes, which would otherwise fall to a site with a covering prefix.
func (d *siteDraft) disable(line int, why string) {
	d.Disabled = true
	if len(d.faults) < maxDialectNotes {
		d.faults = append(d.faults, Note{line, why})
	}
}

func (d *siteDraft) setKeys(line int, keys ...object.Key) {
	d.Keys = keys
	d.keyFault = Note{}
	for _, key := range keys {
		secret := string(key.Secret)
		if secret == "" || len(secret) > maxSiteText || !utf8.ValidString(secret) || strings.ContainsRune(secret, 0) {
			d.dropKeys(line, "the key is empty, over 1024 bytes or not text")
		}
	}
	if len(d.Keys) > maxSiteKeys {
		d.Keys = keys[:maxSiteKeys]
		d.c.note(line, "only the first %d keys are imported", maxSiteKeys)
	}
}

// dropKeys leaves the site without a key, and so disabled, unless a later line sets one.
func (d *siteDraft) dropKeys(line int, why string) {
	d.Keys = nil
	d.keyFault = Note{line, why}
}

func (d *siteDraft) describe(line int, text string) {
	if len(text) > maxSiteText {
		text = text[:maxSiteText]
		d.c.note(line, "the description is cut to %d bytes", maxSiteText)
	}
	d.Description = strings.ToValidUTF8(text, "")
}

func (d *siteDraft) addPrefix(p draftPrefix) {
	if d.prefixes == nil {
		d.prefixes = map[lisp.EID]draftPrefix{}
	}
	d.prefixes[p.eid] = p
}

func (d *siteDraft) allowLocator(line int, text string) {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" {
		d.disable(line, "an allowed locator is not an IP address")
		return
	}
	if d.locators == nil {
		d.locators = map[netip.Addr]bool{}
	}
	d.locators[addr.Unmap()] = true
}

// complete returns the site once the whole file has been read.
func (d *siteDraft) complete() object.Site {
	for _, addr := range slices.SortedFunc(maps.Keys(d.locators), netip.Addr.Compare) {
		d.AllowedRLOCs = append(d.AllowedRLOCs, addr.String())
	}
	if len(d.Keys) == 0 {
		fault := cmp.Or(d.keyFault, Note{d.line, "it has no key"})
		d.disable(fault.Line, fault.Message+"; give it a key and enable it")
	}
	if len(d.Prefixes) == 0 {
		d.disable(d.line, "it has no prefix, so it can register nothing")
	}
	for _, fault := range d.faults {
		d.c.note(fault.Line, "site %s is disabled: %s", d.Name, fault.Message)
	}
	return d.Site
}

func inLineOrder(prefixes map[lisp.EID]draftPrefix) []draftPrefix {
	return slices.SortedFunc(maps.Values(prefixes), func(a, b draftPrefix) int {
		return cmp.Or(cmp.Compare(a.line, b.line), a.eid.Compare(b.eid))
	})
}

// readPrefix reads an IP or MAC prefix, and reports host bits that it clears.
func (c *collector) readPrefix(line int, text string, instance uint32) (lisp.EID, bool) {
	address, _, _ := strings.Cut(text, "/")
	// An IPv4-mapped prefix would turn into IPv4 space, and brackets into another instance.
	addr, _ := netip.ParseAddr(strings.TrimSpace(address))
	if addr.Is4In6() || strings.Contains(text, "[") {
		return lisp.EID{}, false
	}
	eid, err := lisp.ParseEID(text)
	host, errHost := lisp.ParseEID(address)
	if err != nil || errHost != nil || eid.Family() == lisp.Name || eid.Family() == lisp.NSH {
		return lisp.EID{}, false
	}
	if host != eid.First() {
		c.note(line, "host bits are cleared: %s/%d becomes %s", strings.TrimSpace(address), eid.Bits(), eid)
	}
	return eid.WithInstance(instance), true
}

// maskLength reads a dotted netmask.
func maskLength(text string) (int, bool) {
	mask, err := netip.ParseAddr(text)
	if err != nil || !mask.Is4() {
		return 0, false
	}
	var value uint32
	for _, b := range mask.As4() {
		value = value<<8 | uint32(b)
	}
	ones := bits.OnesCount32(value)
	return ones, ones == bits.LeadingZeros32(^value)
}

func decimal32(text string) (uint32, bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	return uint32(n), err == nil
}

// cutWord returns the first word and the trimmed rest.
func cutWord(text string) (word, rest string) {
	text = strings.TrimSpace(text)
	end := strings.IndexFunc(text, unicode.IsSpace)
	if end >= 0 {
		return text[:end], strings.TrimSpace(text[end:])
	}
	return text, ""
}
