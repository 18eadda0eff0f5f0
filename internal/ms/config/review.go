package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/lisp"
)

// shortSecret is a length that one captured Map-Register is enough to guess.
const shortSecret = 12

// Review returns what is allowed but probably not meant in a configuration that
// Load has read from path. Each kind of warning stops at the limit for problems.
func (s *Server) Review(path string, now time.Time) (warnings []Problem) {
	for _, review := range []func(*place){
		s.reviewHostBits, s.reviewOverlaps, s.reviewKeys, func(at *place) { s.reviewSubscribers(at, now) },
	} {
		var found Problems
		review(top(&found))
		warnings = append(warnings, found...)
	}
	if len(warnings) == 0 {
		return nil
	}
	text, _ := files.Read(path, maxFileSize) // if it has changed since, only the lines are missing
	root, _ := parse(text)
	for i := range warnings {
		if warnings[i].File = path; root != nil {
			warnings[i].Line = lineOf(root, warnings[i].Key)
		}
	}
	slices.SortStableFunc(warnings, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return warnings
}

func (s *Server) reviewHostBits(at *place) {
	for i, site := range s.Sites {
		item := at.key("sites").item(i)
		for j, prefix := range site.Prefixes {
			item.key("prefixes").item(j).key("eid").hostBits(prefix.EID)
		}
		item.key("allowed_rlocs").eachHostBits(site.AllowedRLOCs)
	}
	for i, subscriber := range s.Subscribers {
		at.key("subscribers").item(i).key("rlocs").eachHostBits(subscriber.RLOCs)
		at.key("subscribers").item(i).key("source_eids").eachHostBits(subscriber.SourceEIDs)
	}
	for i, mapping := range s.Mappings {
		at.key("mappings").item(i).key("eid").hostBits(mapping.EID)
	}
}

func (p *place) eachHostBits(texts []string) {
	for i, text := range texts {
		p.item(i).hostBits(text)
	}
}

func (p *place) hostBits(text string) {
	address, _, _ := strings.Cut(text, "/")
	prefix, errPrefix := lisp.ParseEID(text)
	host, errHost := lisp.ParseEID(address)
	if errPrefix == nil && errHost == nil && prefix.Family() != lisp.Name && host != prefix.First() {
		p.fail(fmt.Sprintf("%s has host bits set, and means %s", text, prefix))
	}
}

// owned is a prefix of a site or subscriber.
type owned struct {
	name string
	at   *place
}

// nestings calls found for each prefix that lies in one of another owner.
func nestings(items []*eidtree.Item[owned], found func(inner, outer *eidtree.Item[owned])) *eidtree.Txn[owned] {
	slices.SortFunc(items, func(a, b *eidtree.Item[owned]) int { return a.EID.Compare(b.EID) })
	tree := new(eidtree.Tree[owned]).Txn()
	for _, item := range items {
		if outer, _ := tree.Longest(item.EID); outer != nil && outer.Value.name != item.Value.name {
			found(item, outer)
		}
		tree.Put(item)
	}
	return tree
}

func (s *Server) reviewOverlaps(at *place) {
	var prefixes []*eidtree.Item[owned]
	for i, site := range s.Sites {
		for j, prefix := range site.Prefixes {
			item := at.key("sites").item(i).key("prefixes").item(j)
			prefixes = append(prefixes, &eidtree.Item[owned]{EID: item.eidAndInstance(prefix.EID, prefix.Instance), Value: owned{site.Name, item}})
		}
	}
	tree := nestings(prefixes, func(inner, outer *eidtree.Item[owned]) {
		inner.Value.at.fail(fmt.Sprintf("%s overlaps %s of the site %s, which loses that part", inner.EID, outer.EID, outer.Value.name))
	})
	for i, mapping := range s.Mappings {
		item := at.key("mappings").item(i)
		eid := item.eidAndInstance(mapping.EID, mapping.Instance)
		if outer, _ := tree.Longest(eid); outer != nil {
			item.fail(fmt.Sprintf("%s overlaps %s of the site %s, and wins over what that site registers for it", eid, outer.EID, outer.Value.name))
		}
	}
}

func (s *Server) reviewKeys(at *place) {
	holders := map[Secret]string{}
	for i, site := range s.Sites {
		keys := at.key("sites").item(i).key("keys")
		if len(site.Keys) == 0 {
			keys.fail("the site has no key, and needs one before it can be enabled")
		}
		for j, key := range site.Keys {
			secret, item := string(key.Secret), keys.item(j)
			switch other, shared := holders[key.Secret]; {
			case slices.ContainsFunc(site.Keys[:j], func(k Key) bool { return k.ID == key.ID && k.Secret == key.Secret }):
				item.fail("the key repeats an earlier one, so it is never used")
			case strings.TrimSpace(secret) != secret:
				item.fail("the secret begins or ends with a space, which most routers cannot be given")
			case strings.ContainsFunc(secret, func(r rune) bool { return r > unicode.MaxASCII || !unicode.IsPrint(r) }):
				item.fail("the secret has characters outside printable ASCII, which a router may refuse or encode another way")
			case strings.HasPrefix(secret, "<") && strings.HasSuffix(secret, ">"), strings.HasPrefix(secret, "${"):
				item.fail("the secret looks like a placeholder, but is taken as typed")
			case len(secret) > 2 && secret[1] == ' ' && strings.ContainsAny(secret[:1], "0367"):
				item.fail("the secret begins with what looks like a Cisco key type, but is taken as typed; lispms import reads such keys")
			case shared && other != site.Name:
				item.fail(fmt.Sprintf("the site %s has the same secret, so each can register the other's prefixes", other))
			case len(secret) < shortSecret:
				item.fail(fmt.Sprintf("the secret has fewer than %d characters, and can be guessed from one Map-Register", shortSecret))
			}
			holders[key.Secret] = site.Name
		}
	}
}

func (s *Server) reviewSubscribers(at *place, now time.Time) {
	var rlocs []*eidtree.Item[owned]
	for i, subscriber := range s.Subscribers {
		item := at.key("subscribers").item(i)
		if expires := item.instant(subscriber.Expires); !expires.IsZero() && !now.Before(expires) {
			item.key("expires").fail("the subscription has expired")
		}
		for j, text := range subscriber.RLOCs {
			place := item.key("rlocs").item(j)
			prefix := place.rlocPrefix(text)
			if prefix == netip.PrefixFrom(prefix.Addr(), 0) {
				place.fail("anyone may use the relay as this subscriber")
			}
			rlocs = append(rlocs, &eidtree.Item[owned]{EID: lisp.PrefixEID(0, prefix), Value: owned{subscriber.Name, place}})
		}
	}
	nestings(rlocs, func(inner, outer *eidtree.Item[owned]) {
		inner.Value.at.fail(fmt.Sprintf("%s shadows part of %s of the subscriber %s: packets from it count as %s's, even when that is disabled",
			inner.EID, outer.EID, outer.Value.name, inner.Value.name))
	})
}
