package importer

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// readOwn takes the checked objects of a configuration file of lispms. Their lines are not known.
func readOwn(c *collector, objects object.Set, text []byte) error {
	c.addCustomers(objects.Customers)
	for _, site := range objects.Sites {
		d := c.newDraft(site.Name, 0)
		d.Site = site
		d.Prefixes = nil
		d.setKeys(0, site.Keys...)
		for _, p := range site.Prefixes {
			d.addPrefix(draftPrefix{eid: c.ownEID(p.EID, p.Instance), moreSpecifics: p.MoreSpecifics})
		}
	}
	for _, subscriber := range objects.Subscribers {
		c.countObject(0)
		unusable := func(key object.Key) bool { return whyNoKey(string(key.Secret)) != "" }
		if slices.ContainsFunc(subscriber.PubSubKeys(), unusable) {
			subscriber.Disabled = true
			c.note(0, "subscriber %s is disabled: a key is a placeholder or encrypted", subscriber.Name)
		}
		c.subscribers = append(c.subscribers, &subscriberDraft{subscriber, place{origin: c.origin}})
	}
	for _, m := range objects.Mappings {
		c.countObject(0)
		c.addMapping(0, c.ownEID(m.EID, m.Instance), m)
	}
	settings := ownSettings.FindIndex(text)
	if settings != nil {
		line := 1 + bytes.Count(text[:settings[0]], []byte("\n"))
		c.note(line, "the server's own settings are left out; only customers, sites, subscribers and mappings are imported")
	}
	return c.overLimit
}

func (c *collector) ownEID(text string, instance uint32) lisp.EID {
	prefix, err := netip.ParsePrefix(text)
	if err == nil && prefix != prefix.Masked() {
		c.note(0, "host bits are cleared: %s becomes %s", prefix, prefix.Masked())
	}
	eid, _ := lisp.ParseEID(text) // Options.ParseOwn has checked it
	return eid.WithInstance(max(instance, eid.Instance()))
}
