package importer

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// maxStem is the longest name that leaves room for a number to make it unique.
const maxStem = 56

// collector gathers what the parsers find and turns it into a valid Result.
type collector struct {
	// keysOptional and withCustomers are the Batch's settings.
	keysOptional, withCustomers bool

	drafts      []*siteDraft
	subscribers []*subscriberDraft
	mappings    []object.Mapping
	customers   []object.Customer
	// customerAt has each name's index in customers.
	customerAt map[string]int
	// mapped has the place of each static mapping.
	mapped map[lisp.EID]place

	// origin is the text being read, and line the line that lines last yielded.
	origin   *origin
	line     int
	progress func(lines int)
	reported int // the line last passed to progress

	files, objects, items int
	overLimit             error

	notes []placedNote
	// unlisted counts the notes over the limit.
	unlisted      int
	firstUnlisted place
	// unread counts the text's lines that concern no site.
	unread lineCount
}

type subscriberDraft struct {
	object.Subscriber
	place
}

func (c *collector) newDraft(name string, line int) *siteDraft {
	c.countObject(line)
	d := &siteDraft{c: c, Site: object.Site{Name: name}, place: place{c.origin, line}}
	c.drafts = append(c.drafts, d)
	return d
}

// addMapping reports whether the mapping is the first of its prefix, and so is kept.
func (c *collector) addMapping(line int, eid lisp.EID, m object.Mapping) bool {
	_, taken := c.mapped[eid]
	if taken {
		c.note(line, "the second static mapping of %s is left out", eid)
		return false
	}
	if c.mapped == nil {
		c.mapped = map[lisp.EID]place{}
	}
	c.mapped[eid] = place{c.origin, line}
	c.mappings = append(c.mappings, m)
	return true
}

func (c *collector) finish() *Result {
	c.drafts = slices.DeleteFunc(c.drafts, func(d *siteDraft) bool { return d.removed })
	c.dropCopies()
	c.nameSites()
	assignNames(c, "subscriber", c.subscribers, func(d *subscriberDraft) (*string, place) { return &d.Name, d.place })
	c.noteOverlaps(c.assignPrefixes())

	result := &Result{Set: object.Set{Mappings: c.mappings}}
	result.Sites = slices.Grow(result.Sites, len(c.drafts))
	for _, d := range c.drafts {
		result.Sites = append(result.Sites, d.complete(c.keysOptional))
	}
	for _, d := range c.subscribers {
		result.Subscribers = append(result.Subscribers, d.Subscriber)
	}
	c.finishCustomers(result)
	result.Notes = c.sortedNotes()
	return result
}

// nameSites names the sites. A subscriber goes on listing the site of its own file, even if that is renamed.
func (c *collector) nameSites() {
	type asRead struct {
		origin *origin
		name   string
	}
	sites := map[asRead]*siteDraft{}
	if len(c.subscribers) > 0 {
		for _, d := range c.drafts {
			sites[asRead{d.origin, d.Name}] = d
		}
	}
	assignNames(c, "site", c.drafts, func(d *siteDraft) (*string, place) { return &d.Name, d.place })
	for _, subscriber := range c.subscribers {
		for i, name := range subscriber.Sites {
			site := sites[asRead{subscriber.origin, name}]
			if site != nil {
				subscriber.Sites[i] = site.Name
			}
		}
	}
}

// dropCopies keeps one of each site that several Map-Servers configure alike.
func (c *collector) dropCopies() {
	uses := make(map[string]int, len(c.drafts))
	for _, d := range c.drafts {
		uses[d.Name]++
	}
	seen := map[string]bool{}
	c.drafts = slices.DeleteFunc(c.drafts, func(d *siteDraft) bool {
		if uses[d.Name] == 1 {
			return false
		}
		settings := d.fingerprint()
		isCopy := seen[settings]
		seen[settings] = true
		if isCopy {
			c.noteAt(d.place, "the site is the same as an earlier one of its name, and is imported once")
		}
		return isCopy
	})
}

// assignPrefixes gives each prefix to the first site that asks for it.
func (c *collector) assignPrefixes() (assigned []claim) {
	assigned = make([]claim, 0, len(c.drafts)+len(c.mappings))
	owners := make(map[lisp.EID]*siteDraft, len(c.drafts))
	for _, d := range c.drafts {
		for p := range d.prefixes.all() {
			at := place{d.origin, p.line}
			owner, taken := owners[p.eid]
			if taken {
				c.noteAt(at, "site %s: %s is left out, because site %s already has it", d.Name, p.eid, owner.Name)
				continue
			}
			owners[p.eid] = d
			assigned = append(assigned, claim{p.eid, d, at})
			d.Prefixes = append(d.Prefixes, prefixDocument(p.eid, p.moreSpecifics))
		}
		d.prefixes = prefixList{}
	}
	return assigned
}

func prefixDocument(eid lisp.EID, moreSpecifics bool) object.Prefix {
	return object.Prefix{EID: eid.WithInstance(0).String(), Instance: eid.Instance(), MoreSpecifics: moreSpecifics}
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// assignNames gives each object a valid and unique name. Those that already have
// one come first, so that a generated name cannot take theirs.
func assignNames[T any](c *collector, noun string, objects []T, nameOf func(T) (*string, place)) {
	taken := make(map[string]bool, len(objects))
	var renamed []T
	for _, o := range objects {
		name, _ := nameOf(o)
		if taken[*name] || object.CheckName(*name) != nil {
			renamed = append(renamed, o)
			continue
		}
		taken[*name] = true
	}
	suffixes := map[string]int{}
	for _, o := range renamed {
		name, at := nameOf(o)
		start := (*name)[:min(len(*name), 4*maxStem)]
		stem := cmp.Or(strings.Trim(notInName.ReplaceAllString(start, "-"), "._-"), noun)
		stem = stem[:min(len(stem), maxStem)]
		*name = stem
		for taken[*name] {
			suffixes[stem]++
			*name = stem + "-" + strconv.Itoa(suffixes[stem]+1)
		}
		taken[*name] = true
		c.noteAt(at, "the %s is named %s, because its own name is missing, taken or not valid here", noun, *name)
	}
}
