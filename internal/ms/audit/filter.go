package audit

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

const (
	// objectsShown is how many objects of a bulk change come with its entry.
	objectsShown   = 10
	entriesPerRead = 256
	// provider is the actor that a customer sees in place of staff, the configuration file and the cluster.
	provider = "your provider"
)

// Filter chooses entries. An empty field chooses all.
type Filter struct {
	// Reader is the customer who asks. It gets only its own entries, with nothing of others in them.
	Reader string
	// ReaderSince is when the reader was created. Earlier entries are those of a deleted customer of its name.
	ReaderSince time.Time

	Kind, Name, Customer, Actor, Action string
	// Since is the first instant that passes, and Until the first that no longer does.
	Since, Until time.Time
}

func (f Filter) customer() string { return cmp.Or(f.Reader, f.Customer) }

func passes(wanted, value string) bool { return wanted == "" || wanted == value }

func (f Filter) passesChange(c Change) bool {
	owned := passes(f.customer(), c.Customer) || passes(f.customer(), c.FormerCustomer)
	return owned && passes(f.Name, c.Name) && passes(f.Action, c.Action)
}

func (f Filter) passesTime(t time.Time) bool {
	return !t.Before(f.Since) && !t.Before(f.ReaderSince) && (f.Until.IsZero() || t.Before(f.Until))
}

// Find returns up to limit entries that pass a filter, from one ID down.
func (l *Log) Find(from uint64, f Filter, limit int) (found []Entry, err error) {
	for from > 0 {
		entries, err := l.Read(from, entriesPerRead)
		if err != nil || len(entries) == 0 {
			return found, err
		}
		for _, entry := range entries {
			shown, passed, err := l.Select(entry, f)
			if passed {
				found = append(found, shown)
			}
			if err != nil || len(found) == limit {
				return found, err
			}
			from = entry.ID - 1
		}
	}
	return found, nil
}

// Select reports whether a stored entry passes a filter, and returns it as the filter's reader may see it.
func (l *Log) Select(e Entry, f Filter) (shown Entry, passed bool, err error) {
	// This comes first, so that the filter cannot be used to guess the names of staff.
	if f.Reader != "" && e.OfCustomer != f.Reader {
		e.Actor = Actor{Name: provider}
	}
	if !passes(f.Kind, e.Kind) || !passes(f.Actor, e.Actor.Name) || !f.passesTime(e.Time) {
		return Entry{}, false, nil
	}
	if e.Action == actionBulk {
		return l.selectBulk(e, f)
	}
	if !f.passesChange(e.change()) {
		return Entry{}, false, nil
	}
	return e.with(e.change().seenBy(f.Reader)), true, nil
}

// selectBulk narrows a bulk change, with its counts, to the objects that pass.
func (l *Log) selectBulk(e Entry, f Filter) (shown Entry, passed bool, err error) {
	if f.Action == actionBulk {
		f.Action = ""
	}
	narrowed := f.customer() != "" || f.Name != "" || f.Action != ""
	counts := actionCounts{}
	total := 0
	err = l.objects(e.ID, "", f, func(change Change) bool {
		if total < objectsShown {
			e.Objects = append(e.Objects, change)
		}
		counts[change.Action]++
		total++
		return narrowed || total < objectsShown
	})
	if err != nil || (narrowed && total == 0) {
		return Entry{}, false, err
	}
	if narrowed {
		e.ObjectCount = total
		e.Changes = counts.inWords()
	}
	return e, true, nil
}

// seenBy returns a change as a customer that it concerns may see it. Staff, who are "", see all.
func (c Change) seenBy(reader string) Change {
	if reader == "" {
		return c
	}
	seen := Change{Action: c.Action, Name: c.Name, Customer: reader}
	// Of a move, the old values are one customer's and the new ones the other's, so neither is shown.
	switch {
	case c.Moved && c.Customer == reader:
		seen.Changes = []string{"moved to this customer"}
	case c.Moved:
		seen.Changes = []string{"moved away from this customer"}
	default:
		seen.Changes = withoutSiteNames(c.Changes)
	}
	return seen
}

// withoutSiteNames hides the sites that a subscriber lists, since they may be another customer's.
func withoutSiteNames(changes []string) []string {
	changes = slices.Clone(changes)
	for i, line := range changes {
		if strings.HasPrefix(line, "sites: ") {
			changes[i] = "sites: changed"
		}
	}
	return changes
}
