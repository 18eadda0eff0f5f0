package importer

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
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

// maxFaults bounds the reasons that are reported for disabling one site.
const maxFaults = 100

// siteDraft is a site that later lines may still change.
type siteDraft struct {
	object.Site
	place
	c        *collector
	removed  bool
	prefixes prefixList
	locators map[netip.Addr]bool
	// keyFault says why the key is unknown, and faults why the site is disabled.
	keyFault fault
	faults   []fault
}

type fault struct {
	line int
	why  string
}

// disable is used in place of leaving a site out. The site then keeps its
// prefixes, which would otherwise fall to a site with a covering prefix.
func (d *siteDraft) disable(line int, why string) {
	d.Disabled = true
	if len(d.faults) < maxFaults {
		d.faults = append(d.faults, fault{line, why})
	}
}

func (d *siteDraft) setKeys(line int, keys ...object.Key) {
	d.Keys = nil
	d.keyFault = fault{}
	for _, key := range keys {
		d.addKey(line, key)
	}
}

// addKey leaves out what cannot be a key. A site that has no other is then disabled.
func (d *siteDraft) addKey(line int, key object.Key) {
	secret := string(key.Secret)
	why := "the key is empty, over 1024 bytes or not text"
	if secret != "" && len(secret) <= maxSiteText && utf8.ValidString(secret) && !strings.ContainsRune(secret, 0) {
		why = whyNoKey(secret)
	}
	switch {
	case why != "":
		d.keyFault = cmp.Or(d.keyFault, fault{line, why})
	case len(d.Keys) == maxSiteKeys:
		d.c.note(line, "only the first %d keys are imported", maxSiteKeys)
	default:
		d.Keys = append(d.Keys, key)
		if sampleWords[lettersAndDigits(secret)] && d.syntax != "lispms" {
			d.c.note(line, "the key is a common word, and is easy to guess; it is kept as written")
		}
	}
}

// dropKeys leaves the site without a key, and so disabled, unless a later line sets one.
func (d *siteDraft) dropKeys(line int, why string) {
	d.Keys = nil
	d.keyFault = fault{line, why}
}

func (d *siteDraft) describe(line int, text string) {
	if len(text) > maxSiteText {
		text = text[:maxSiteText]
		d.c.note(line, "the description is cut to %d bytes", maxSiteText)
	}
	d.Description = strings.ToValidUTF8(text, "")
}

func (d *siteDraft) addPrefix(p draftPrefix) {
	d.c.countItems(p.line, 1)
	d.prefixes.set(p)
}

func (d *siteDraft) allowLocator(line int, text string) {
	d.c.countItems(line, 1)
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.Zone() != "" || onlyAMask(text) {
		d.disable(line, "an allowed locator is not an IP address")
		return
	}
	if d.locators == nil {
		d.locators = map[netip.Addr]bool{}
	}
	d.locators[addr.Unmap()] = true
}

func (d *siteDraft) sortedLocators() []netip.Addr {
	if len(d.locators) == 0 {
		return nil
	}
	return slices.SortedFunc(maps.Keys(d.locators), netip.Addr.Compare)
}

// fingerprint is equal for sites that differ at most in their descriptions and in the order of prefixes.
func (d *siteDraft) fingerprint() string {
	site := d.Site
	site.Description = ""
	prefixes := slices.SortedFunc(d.prefixes.all(), func(a, b draftPrefix) int { return a.eid.Compare(b.eid) })
	for _, p := range prefixes {
		site.Prefixes = append(site.Prefixes, prefixDocument(p.eid, p.moreSpecifics))
	}
	text, _ := json.Marshal(site) // plain values, which cannot fail
	return fmt.Sprint(string(text), d.sortedLocators())
}

// complete returns the site once all files have been read.
func (d *siteDraft) complete(keysOptional bool) object.Site {
	for _, addr := range d.sortedLocators() {
		d.AllowedRLOCs = append(d.AllowedRLOCs, addr.String())
	}
	// A file of lispms says itself that a site is unfinished.
	known := d.syntax == "lispms" && d.Disabled && d.keyFault.why == ""
	switch {
	case len(d.Keys) == 0 && keysOptional:
		if d.keyFault.why != "" {
			d.c.noteAt(place{d.origin, d.keyFault.line}, "site %s gets a new key unless one is stored: %s", d.Name, d.keyFault.why)
		}
	case len(d.Keys) == 0 && !known:
		f := cmp.Or(d.keyFault, fault{d.line, "it has no key"})
		d.disable(f.line, f.why+"; give it a key and enable it")
	case d.keyFault.why != "":
		d.c.noteAt(place{d.origin, d.keyFault.line}, "site %s keeps only its other keys: %s", d.Name, d.keyFault.why)
	}
	if len(d.Prefixes) == 0 && !known {
		d.disable(d.line, "it has no prefix, so it can register nothing")
	}
	for _, f := range d.faults {
		d.c.noteAt(place{d.origin, f.line}, "site %s is disabled: %s", d.Name, f.why)
	}
	return d.Site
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
