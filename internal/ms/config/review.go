package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

const (
	// minSafeSecret is the length below which a secret can be guessed offline from one captured Map-Register.
	minSafeSecret = 12
	// MaxFindings bounds each kind of warning.
	MaxFindings = 20
)

// Place is an object of a set: "site", "subscriber" or "mapping", and its index in that list.
type Place struct {
	Kind  string
	Index int
}

// Finding is what is allowed in an object but probably not meant.
type Finding struct {
	At Place
	// Other is the object that the message names, if there is one.
	Other Place
	// Key is a path within the object, or "".
	Key, Message string
}

// Review returns warnings: what is allowed but probably not meant, in a configuration that Load has read from path.
func (s *Server) Review(path string, now time.Time) []yamlconf.Problem {
	warnings := yamlconf.CollectWarnings(s.validate)
	for _, f := range ReviewTogether(s.Objects(), now, func(Finding) bool { return true }) {
		key := strings.TrimSuffix(fmt.Sprintf("%ss[%d].%s", f.At.Kind, f.At.Index, f.Key), ".")
		warnings = append(warnings, yamlconf.Problem{Key: key, Message: f.Message})
	}
	if len(warnings) > 0 {
		yamlconf.Locate(path, warnings)
	}
	return warnings
}

// ReviewValues returns the warnings that come of reading valid objects, as far as they are wanted.
func ReviewValues(set object.Set, wanted func(Finding) bool) []Finding {
	r := review{wanted: wanted}
	for _, problem := range set.Review() {
		f := Finding{Message: problem.Message}
		list, rest, _ := strings.Cut(problem.Key, "[")
		f.At.Kind = strings.TrimSuffix(list, "s")
		_, _ = fmt.Sscanf(rest, "%d", &f.At.Index) // every key of a set is in a list
		_, f.Key, _ = strings.Cut(rest, ".")
		r.report(f)
	}
	return r.findings
}

// ReviewTogether applies the rules that compare valid objects with each other, or with good practice.
func ReviewTogether(set object.Set, now time.Time, wanted func(Finding) bool) (findings []Finding) {
	for _, rule := range []func(*review){(*review).overlaps, (*review).keys, (*review).subscribers, (*review).listedSites} {
		r := review{Set: set, now: now, wanted: wanted}
		rule(&r)
		findings = append(findings, r.findings...)
	}
	return findings
}

// review is one rule's pass over a set.
type review struct {
	object.Set
	now      time.Time
	wanted   func(Finding) bool
	findings []Finding
}

func (r *review) report(f Finding) {
	if len(r.findings) < MaxFindings && r.wanted(f) {
		r.findings = append(r.findings, f)
	}
}

// read reads a value that has been validated.
func read[T any](value func(*yamlconf.Field) T) T {
	result, _ := yamlconf.Compile(value)
	return result
}

func readEID(text string, instance uint32) lisp.EID {
	return read(func(at *yamlconf.Field) lisp.EID { return object.ReadEID(at, text, instance) })
}

// owner is the site or subscriber that lists a prefix, and the prefix's index in that list.
type owner struct {
	Place
	name string
	item int
}

type ownedPrefix = eidtree.Item[owner]

// findNested calls found for each prefix that lies within one of another owner. It returns a tree of all.
func findNested(prefixes []*ownedPrefix, found func(inner, outer *ownedPrefix)) *eidtree.Txn[owner] {
	// In this order a prefix comes before those within it.
	slices.SortFunc(prefixes, func(a, b *ownedPrefix) int { return a.EID.Compare(b.EID) })
	tree := new(eidtree.Tree[owner]).Txn()
	for _, prefix := range prefixes {
		outer, _ := tree.Longest(prefix.EID)
		if outer != nil && outer.Value.name != prefix.Value.name {
			found(prefix, outer)
		}
		tree.Put(prefix)
	}
	return tree
}

func (r *review) overlaps() {
	var prefixes []*ownedPrefix
	for i, site := range r.Sites {
		for j, prefix := range site.Prefixes {
			eid := readEID(prefix.EID, prefix.Instance)
			prefixes = append(prefixes, &ownedPrefix{EID: eid, Value: owner{Place{"site", i}, site.Name, j}})
		}
	}
	tree := findNested(prefixes, func(inner, outer *ownedPrefix) {
		const format = "%s overlaps %s of the site %s, which loses that part"
		r.report(Finding{
			At:      inner.Value.Place,
			Other:   outer.Value.Place,
			Key:     fmt.Sprintf("prefixes[%d]", inner.Value.item),
			Message: fmt.Sprintf(format, inner.EID, outer.EID, outer.Value.name),
		})
	})
	for i, mapping := range r.Mappings {
		eid := readEID(mapping.EID, mapping.Instance)
		outer, _ := tree.Longest(eid)
		if outer != nil {
			const format = "%s overlaps %s of the site %s, and wins over what that site registers for it"
			message := fmt.Sprintf(format, eid, outer.EID, outer.Value.name)
			r.report(Finding{At: Place{"mapping", i}, Other: outer.Value.Place, Message: message})
		}
	}
}

func (r *review) keys() {
	siteBySecret := map[object.Secret]int{}
	for i, site := range r.Sites {
		at := Place{"site", i}
		if len(site.Keys) == 0 {
			r.report(Finding{At: at, Key: "keys", Message: "the site has no key, and needs one before it can be enabled"})
		}
		for j, key := range site.Keys {
			f := Finding{At: at}
			sameKey := func(k object.Key) bool { return k.ID == key.ID && k.Secret == key.Secret }
			mistake := typingMistake(string(key.Secret))
			other, shared := siteBySecret[key.Secret]
			switch {
			case slices.ContainsFunc(site.Keys[:j], sameKey):
				f.Message = "the key repeats an earlier one, so it is never used"
			case mistake != "":
				f.Message = mistake
			case shared && other != i:
				f.Other = Place{"site", other}
				f.Message = fmt.Sprintf("the site %s has the same secret, so each can register the other's prefixes",
					r.Sites[other].Name)
			case len(key.Secret) < minSafeSecret:
				f.Message = fmt.Sprintf("the secret has fewer than %d characters, and can be guessed from one Map-Register",
					minSafeSecret)
			}
			if f.Message != "" {
				f.Key = fmt.Sprintf("keys[%d]", j)
				r.report(f)
			}
			siteBySecret[key.Secret] = i
		}
	}
}

// typingMistake says why a secret may differ from the one that the router has, or returns "".
func typingMistake(secret string) string {
	unusual := func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsPrint(r) }
	switch {
	case strings.TrimSpace(secret) != secret:
		return "the secret begins or ends with a space, which most routers cannot be given"
	case strings.ContainsFunc(secret, unusual):
		return "the secret has characters outside printable ASCII, which a router may refuse or encode another way"
	case strings.HasPrefix(secret, "<") && strings.HasSuffix(secret, ">"), strings.HasPrefix(secret, "${"):
		return "the secret looks like a placeholder, but is taken as typed"
	case len(secret) > 2 && secret[1] == ' ' && strings.ContainsAny(secret[:1], "0367"):
		return "the secret begins with what looks like a Cisco key type, but is taken as typed; " +
			"lispms import reads such keys"
	}
	return ""
}

func (r *review) subscribers() {
	var rlocs []*ownedPrefix
	for i, subscriber := range r.Subscribers {
		at := Place{"subscriber", i}
		expires := read(func(at *yamlconf.Field) time.Time { return at.Time(subscriber.Expires) })
		if !expires.IsZero() && !r.now.Before(expires) {
			r.report(Finding{At: at, Key: "expires", Message: "the subscriber's service has expired"})
		}
		for j, text := range subscriber.RLOCs {
			prefix := read(func(at *yamlconf.Field) netip.Prefix { return at.Prefix(text) })
			if prefix.Bits() == 0 {
				r.report(Finding{At: at, Key: fmt.Sprintf("rlocs[%d]", j), Message: "anyone may use the relay as this subscriber"})
			}
			rlocs = append(rlocs, &ownedPrefix{EID: lisp.PrefixEID(0, prefix), Value: owner{at, subscriber.Name, j}})
		}
	}
	findNested(rlocs, func(inner, outer *ownedPrefix) {
		const format = "%s shadows part of %s of the subscriber %s: packets from it count as %s's, even when that is disabled"
		r.report(Finding{
			At:      inner.Value.Place,
			Other:   outer.Value.Place,
			Key:     fmt.Sprintf("rlocs[%d]", inner.Value.item),
			Message: fmt.Sprintf(format, inner.EID, outer.EID, outer.Value.name, inner.Value.name),
		})
	})
}

// listedSites looks at each site that a subscriber lists.
func (r *review) listedSites() {
	indexOf := make(map[string]int, len(r.Sites))
	for i, site := range r.Sites {
		indexOf[site.Name] = i
	}
	for i, subscriber := range r.Subscribers {
		for j, name := range subscriber.Sites {
			f := Finding{At: Place{"subscriber", i}, Key: fmt.Sprintf("sites[%d]", j)}
			index, exists := indexOf[name]
			if !exists {
				f.Message = fmt.Sprintf("there is no site %s; one that is added under this name will send as this subscriber", name)
				r.report(f)
				continue
			}
			site := r.Sites[index]
			f.Other = Place{"site", index}
			f.Message = subscriber.InstanceWarning(site)
			if f.Message != "" {
				r.report(f)
			}
			if site.Customer != "" && site.Customer != subscriber.Customer {
				f.Message = fmt.Sprintf("the site %s belongs to the customer %s, but its packets count as this subscriber's, "+
					"which does not", name, site.Customer)
				r.report(f)
			}
		}
	}
}
