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
	// maxStem leaves room in a name for a number that makes it unique.
	maxStem = 56
)

// collector gathers what a parser finds and turns it into a valid Result.
type collector struct {
	Result
	drafts   []*draft
	progress func(lines int)
	reported int
	// unlisted counts the notes over the limit, and unread the lines that concern no site.
	unlisted, unread lineCount
}

type lineCount struct{ first, n int }

func (l *lineCount) add(line int) {
	if l.n++; l.n == 1 {
		l.first = line
	}
}

// note takes only known keywords, site names and parsed values as arguments:
// text that was not understood may be a key.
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

func (c *collector) newDraft(name string, line int) *draft {
	d := &draft{c: c, Site: object.Site{Name: name}, line: line}
	if len(c.drafts) <= maxDrafts {
		c.drafts = append(c.drafts, d)
	}
	return d
}

// holding is a prefix and the site that got it.
type holding struct {
	eid  lisp.EID
	site string
	line int
}

func (c *collector) finish() (*Result, error) {
	if len(c.drafts) > maxDrafts {
		return nil, fmt.Errorf("line %d: expected at most %d sites", c.drafts[maxDrafts].line, maxDrafts)
	}
	c.drafts = slices.DeleteFunc(c.drafts, func(d *draft) bool { return d.removed })
	c.assignNames()
	owners := make(map[lisp.EID]string, len(c.drafts))
	var held []holding
	for _, d := range c.drafts {
		for _, p := range inLineOrder(d.prefixes) {
			if owner, taken := owners[p.eid]; taken {
				c.note(p.line, "site %s: %s is left out, because site %s already has it", d.Name, p.eid, owner)
				continue
			}
			owners[p.eid] = d.Name
			held = append(held, holding{p.eid, d.Name, p.line})
			d.Prefixes = append(d.Prefixes, object.Prefix{EID: p.eid.WithInstance(0).String(), Instance: p.eid.Instance(), MoreSpecifics: p.more})
		}
		c.Sites = append(c.Sites, d.complete())
	}
	c.noteOverlaps(held)
	if c.unread.n > 0 {
		c.note(c.unread.first, "lines that configure no site are not imported: %d, from this one on", c.unread.n)
	}
	slices.SortStableFunc(c.Notes, func(a, b Note) int { return cmp.Compare(a.Line, b.Line) })
	if c.unlisted.n > 0 {
		c.Notes = append(c.Notes, Note{c.unlisted.first, fmt.Sprintf("%d more notes are not listed; import the file in parts to see them", c.unlisted.n)})
	}
	result := c.Result
	return &result, nil
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// assignNames serves valid names first, so that a made-up one displaces none.
func (c *collector) assignNames() {
	taken := make(map[string]bool, len(c.drafts))
	var renamed []*draft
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
		for d.Name = stem; taken[d.Name]; d.Name = stem + "-" + strconv.Itoa(suffixes[stem]+1) {
			suffixes[stem]++
		}
		taken[d.Name] = true
		c.note(d.line, "the site is named %s, because its own name is missing, taken or not valid here", d.Name)
	}
}

func (c *collector) noteOverlaps(held []holding) {
	slices.SortFunc(held, func(a, b holding) int { return a.eid.Compare(b.eid) })
	var around []holding
	for _, h := range held {
		for len(around) > 0 && !around[len(around)-1].eid.Contains(h.eid) {
			around = around[:len(around)-1]
		}
		if n := len(around); n > 0 && around[n-1].site != h.site {
			c.note(h.line, "site %s: %s overlaps %s of site %s; only %[1]s may register inside it", h.site, h.eid, around[n-1].eid, around[n-1].site)
		}
		around = append(around, h)
	}
}
