package api

import (
	"fmt"
	"net/http"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// This file has what a change of a site does to the subscriber that lists it.

const natIsOff = "NAT traversal is off on this server, so a router behind a NAT will be refused; " +
	"add \"nat: {enabled: true}\" to the server's configuration file, and send it SIGHUP"

// subscriberOf returns the subscriber that lists a site, or nil.
func (h *Handler) subscriberOf(site string) *subscriberObject {
	active := h.Authority.Policy().SubscriberOf(site)
	if active == nil {
		return nil
	}
	return h.Catalog.Contents().Subscribers.Get(active.Name)
}

// prepareForNAT adds a subscriber to the batch that stores a site, unless one lists the site already.
func (h *Handler) prepareForNAT(batch *catalog.Batch) error {
	site := batch.Sites[0].Doc
	if err := checkInstancesForNAT(*site, "body.prefixes"); err != nil {
		return err
	}
	if h.subscriberOf(site.Name) != nil {
		return nil
	}
	if h.Catalog.Contents().Subscribers.Get(site.Name) != nil {
		return fail(http.StatusConflict, "nothing was changed: there already is a subscriber %q; "+
			"list the site in its sites first, or give the site another name", site.Name)
	}
	batch.Subscribers = []catalog.Change[object.Subscriber]{{Key: site.Name, Doc: new(site.OwnSubscriber())}}
	return nil
}

func checkInstancesForNAT(site object.Site, location string) error {
	for _, instance := range site.Instances() {
		if instance >= lisp.MaxDataInstance {
			const format = "expected instances below %d behind a NAT, found %d"
			return invalid(location, fmt.Sprintf(format, lisp.MaxDataInstance, instance))
		}
	}
	return nil
}

// leaveSubscriber adds to the batch that deletes a site what keeps a later site of its name
// from inheriting its subscriber. It returns that in words, or "" if no subscriber lists the site.
func (h *Handler) leaveSubscriber(batch *catalog.Batch) (note string) {
	site := batch.Sites[0].Key
	o := h.subscriberOf(site)
	if o == nil {
		return ""
	}
	name := o.Doc.Name
	if o.InFile() {
		return fmt.Sprintf("the subscriber %s still lists the site; take it out of the configuration file", name)
	}
	rest := o.Doc.WithoutSite(site)
	batch.Subscribers = []catalog.Change[object.Subscriber]{{Key: name, Doc: rest, Was: o.ETag}}
	if rest == nil {
		return fmt.Sprintf("the subscriber %s has no other site and no RLOC, and is deleted too", name)
	}
	return fmt.Sprintf("the subscriber %s no longer lists the site", name)
}
