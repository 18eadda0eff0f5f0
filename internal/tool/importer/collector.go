package importer

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

const (
	maxDrafts       = 1_000_000
	maxDialectNotes = 10_000
	// maxStem is the longest name that leaves room for a number to make it unique.
	maxStem = 56
)

// collector gathers what a parser finds and turns it into a valid Result.
type collector struct {
	Result
	drafts   []*siteDraft
	progress func(lines int)
	reported int // the line last passed to progress
	// unlisted counts the notes over the limit, and unread the lines that concern no site.
	unlisted, unread lineCount
}

// lineCount counts lines of one kind, and remembers the first.
type lineCount struct{ first, n int }

func (l *lineCount) add(line int) {
	l.n++
	if l.n == 1 {
		l.first = line
	}
}

// note adds a Note. Pass only known keywords, site names and parsed values as
// arguments, since text that was not understood may be a key.
func (c *collector) note(line int, format string, args ...any) {
	if len(c.Notes) >= maxDialectNotes {
		c.unlisted.add(line)
		return
	}
	c.Notes = append(c.Notes, Note{line, fmt.Sprintf(format, args...)})
}

func (c *collector) reached(line int) {
	if c.progress != nil && line >= c.reported+progressStep {
		c.reported = line
		c.progress(line)
	}
}

func (c *collector) newDraft(name string, line int) *siteDraft {
	d := &siteDraft{c: c, Site: object.Site{Name: name}, line: line}
	if len(c.drafts) <= maxDrafts {
		c.drafts = append(c.drafts, d)
	}
	return d
}

// sitePrefix is a prefix and the site that it was given to.
type sitePrefix struct {
	eid  lisp.EID
	site string
	line int
}

func (c *collector) finish() (*Result, error) {
	if len(c.drafts) > maxDrafts {
		return nil, fmt.Errorf("line %d: expected at most %d sites", c.drafts[maxDrafts].line, maxDrafts)
	}
	c.drafts = slices.DeleteFunc(c.drafts, func(d *siteDraft) bool { return d.removed })
	c.assignNames()
	owners := make(map[lisp.EID]string, len(c.drafts))
	var assigned []sitePrefix
	for _, d := range c.drafts {
		for _, p := range inLineOrder(d.prefixes) {
			owner, taken := owners[p.eid]
			if taken {
				c.note(p.line, "site %s: %s is left out, because site %s already has it", d.Name, p.eid, owner)
				continue
			}
			owners[p.eid] = d.Name
			assigned = append(assigned, sitePrefix{p.eid, d.Name, p.line})
			d.Prefixes = append(d.Prefixes, prefixDocument(p.eid, p.moreSpecifics))
		}
		c.Sites = append(c.Sites, d.complete())
	}
	c.noteOverlaps(assigned)
	if c.unread.n > 0 {
		c.note(c.unread.first, "lines that configure no site are not imported: %d, from this one on", c.unread.n)
	}
	slices.SortStableFunc(c.Notes, func(a, b Note) int { return cmp.Compare(a.Line, b.Line) })
	if c.unlisted.n > 0 {
		message := fmt.Sprintf("%d more notes are not listed; import the file in parts to see them", c.unlisted.n)
		c.Notes = append(c.Notes, Note{c.unlisted.first, message})
	}
	result := c.Result
	return &result, nil
}

func prefixDocument(eid lisp.EID, moreSpecifics bool) object.Prefix {
	return object.Prefix{EID: eid.WithInstance(0).String(), Instance: eid.Instance(), MoreSpecifics: moreSpecifics}
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// assignNames gives each site a valid and unique name. Sites that already have
// one come first, so that a generated name cannot take theirs.
func (c *collector) assignNames() {
	taken := make(map[string]bool, len(c.drafts))
	var renamed []*siteDraft
	for _, d := range c.drafts {
		if taken[d.Name] || object.CheckName(d.Name) != nil {
			renamed = append(renamed, d)
			continue
		}
		taken[d.Name] = true
	}
	suffixes := map[string]int{}
	for _, d := range renamed {
		stem := cmp.Or(strings.Trim(notInName.ReplaceAllString(d.Name, "-"), "._-"), "site")
		stem = stem[:min(len(stem), maxStem)]
		d.Name = stem
		for taken[d.Name] {
			suffixes[stem]++
			d.Name = stem + "-" + strconv.Itoa(suffixes[stem]+1)
		}
		taken[d.Name] = true
		c.note(d.line, "the site is named %s, because its own name is missing, taken or not valid here", d.Name)
	}
}

func (c *collector) noteOverlaps(assigned []sitePrefix) {
	slices.SortFunc(assigned, func(a, b sitePrefix) int { return a.eid.Compare(b.eid) })
	var enclosing []sitePrefix // a stack, with the most specific on top
	for _, inner := range assigned {
		for len(enclosing) > 0 && !enclosing[len(enclosing)-1].eid.Contains(inner.eid) {
			enclosing = enclosing[:len(enclosing)-1]
		}
		if len(enclosing) > 0 {
			outer := enclosing[len(enclosing)-1]
			if outer.site != inner.site {
				c.note(inner.line, "site %s: %s overlaps %s of site %s; only %[1]s may register inside it",
					inner.site, inner.eid, outer.eid, outer.site)
			}
		}
		enclosing = append(enclosing, inner)
	}
}
