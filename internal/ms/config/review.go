package config

import (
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

// minSafeSecret is the length below which a secret can be guessed offline from one captured Map-Register.
const minSafeSecret = 12

// Review returns warnings: what is allowed but probably not meant, in a
// configuration that Load has read from path. Each kind of warning is bounded by itself.
func (s *Server) Review(path string, now time.Time) []yamlconf.Problem {
	warnings := slices.Concat(
		yamlconf.CollectWarnings(s.validate),
		yamlconf.Collect(s.reviewOverlaps),
		yamlconf.Collect(s.reviewKeys),
		yamlconf.Collect(func(root *yamlconf.Field) { s.reviewSubscribers(root, now) }),
		s.reviewSitesOfSubscribers(),
	)
	if len(warnings) > 0 {
		yamlconf.Locate(path, warnings)
	}
	return warnings
}

// owner is the site or subscriber that lists a prefix, and where it does.
type owner struct {
	name string
	at   *yamlconf.Field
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

func (s *Server) reviewOverlaps(root *yamlconf.Field) {
	var prefixes []*ownedPrefix
	for i, site := range s.Sites {
		for j, prefix := range site.Prefixes {
			at := root.Key("sites").Item(i).Key("prefixes").Item(j)
			eid := object.ReadEID(at, prefix.EID, prefix.Instance)
			prefixes = append(prefixes, &ownedPrefix{EID: eid, Value: owner{site.Name, at}})
		}
	}
	tree := findNested(prefixes, func(inner, outer *ownedPrefix) {
		inner.Value.at.Failf("%s overlaps %s of the site %s, which loses that part",
			inner.EID, outer.EID, outer.Value.name)
	})
	for i, mapping := range s.Mappings {
		at := root.Key("mappings").Item(i)
		eid := object.ReadEID(at, mapping.EID, mapping.Instance)
		outer, _ := tree.Longest(eid)
		if outer != nil {
			at.Failf("%s overlaps %s of the site %s, and wins over what that site registers for it",
				eid, outer.EID, outer.Value.name)
		}
	}
}

func (s *Server) reviewKeys(root *yamlconf.Field) {
	siteBySecret := map[object.Secret]string{}
	for i, site := range s.Sites {
		keys := root.Key("sites").Item(i).Key("keys")
		if len(site.Keys) == 0 {
			keys.Fail("the site has no key, and needs one before it can be enabled")
		}
		for j, key := range site.Keys {
			at := keys.Item(j)
			sameKey := func(k object.Key) bool { return k.ID == key.ID && k.Secret == key.Secret }
			mistake := typingMistake(string(key.Secret))
			otherSite, shared := siteBySecret[key.Secret]
			switch {
			case slices.ContainsFunc(site.Keys[:j], sameKey):
				at.Fail("the key repeats an earlier one, so it is never used")
			case mistake != "":
				at.Fail(mistake)
			case shared && otherSite != site.Name:
				at.Failf("the site %s has the same secret, so each can register the other's prefixes", otherSite)
			case len(key.Secret) < minSafeSecret:
				at.Failf("the secret has fewer than %d characters, and can be guessed from one Map-Register",
					minSafeSecret)
			}
			siteBySecret[key.Secret] = site.Name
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

// reviewSitesOfSubscribers knows only the sites of the file.
func (s *Server) reviewSitesOfSubscribers() yamlconf.Problems {
	byName := make(map[string]*object.Site, len(s.Sites))
	for i := range s.Sites {
		byName[s.Sites[i].Name] = &s.Sites[i]
	}
	return s.Objects().ReviewSites(func(name string) *object.Site { return byName[name] })
}

func (s *Server) reviewSubscribers(root *yamlconf.Field, now time.Time) {
	var rlocs []*ownedPrefix
	for i, subscriber := range s.Subscribers {
		item := root.Key("subscribers").Item(i)
		expires := item.Time(subscriber.Expires)
		if !expires.IsZero() && !now.Before(expires) {
			item.Key("expires").Fail("the subscriber's service has expired")
		}
		for j, text := range subscriber.RLOCs {
			at := item.Key("rlocs").Item(j)
			prefix := at.Prefix(text)
			if prefix == netip.PrefixFrom(prefix.Addr(), 0) {
				at.Fail("anyone may use the relay as this subscriber")
			}
			rlocs = append(rlocs, &ownedPrefix{EID: lisp.PrefixEID(0, prefix), Value: owner{subscriber.Name, at}})
		}
	}
	findNested(rlocs, func(inner, outer *ownedPrefix) {
		inner.Value.at.Failf(
			"%s shadows part of %s of the subscriber %s: packets from it count as %s's, even when that is disabled",
			inner.EID, outer.EID, outer.Value.name, inner.Value.name)
	})
}
