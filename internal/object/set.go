// Package object has what an operator configures: customers, sites, subscribers, static
// mappings and tokens. Each is a document, a struct of plain values that is the
// same in the configuration file, in the API and in the database. Compiling a
// document checks it and returns the type that the packet path uses:
//
//	Site       (Key, Prefix)    --> authz.Site
//	Subscriber (Assist, PubSub) --> authz.Subscriber
//	Mapping    (Locator)        --> lisp.Record
//
// The json tags are stored, so none may be renamed. Errors are of type yamlconf.Problems.
package object

import (
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// Set is a group of objects, under the keys of the configuration file.
type Set struct {
	Customers   []Customer   `json:"customers,omitempty"`
	Sites       []Site       `json:"sites,omitempty"`
	Subscribers []Subscriber `json:"subscribers,omitempty"`
	Mappings    []Mapping    `json:"mappings,omitempty"`
}

// Validate checks each object, and that no two of a kind have the same name or prefix.
func (s Set) Validate() error {
	return yamlconf.Check(func(at *yamlconf.Field) {
		s.RefusePlaceholders(at)
		s.ValidateAt(at)
	})
}

// ValidateAt is Validate for objects that are part of a larger document, less RefusePlaceholders.
func (s Set) ValidateAt(at *yamlconf.Field) {
	customerNames := yamlconf.Unique[string]{}
	for i, doc := range yamlconf.Each(at, s.Customers) {
		item := at.Key("customers").Item(i)
		if doc.check(item) != "" {
			customerNames.Add(doc.Name, item.Key("name"))
		}
	}

	siteNames := yamlconf.Unique[string]{}
	sitePrefixes := yamlconf.Unique[lisp.EID]{}
	for i, doc := range yamlconf.Each(at, s.Sites) {
		item := at.Key("sites").Item(i)
		site := doc.compile(item, sitePrefixes)
		if site.Name != "" {
			siteNames.Add(site.Name, item.Key("name"))
		}
	}

	subscriberNames := yamlconf.Unique[string]{}
	claims := newSubscriberClaims()
	for i, doc := range yamlconf.Each(at, s.Subscribers) {
		item := at.Key("subscribers").Item(i)
		subscriber := doc.compile(item, claims)
		if subscriber.Name != "" {
			subscriberNames.Add(subscriber.Name, item.Key("name"))
		}
	}

	mappedEIDs := yamlconf.Unique[lisp.EID]{}
	for i, doc := range yamlconf.Each(at, s.Mappings) {
		item := at.Key("mappings").Item(i)
		record := doc.compile(item)
		if record.EID.IsValid() {
			mappedEIDs.Add(record.EID, item.Key("eid"))
		}
	}
}

// LoadSecrets replaces each secret_file with the secret in that file. Relative paths start at dir.
func (s Set) LoadSecrets(at *yamlconf.Field, dir string) {
	for i, site := range yamlconf.Each(at, s.Sites) {
		loadKeySecrets(at.Key("sites").Item(i).Key("keys"), site.Keys, dir)
	}
	for i, subscriber := range yamlconf.Each(at, s.Subscribers) {
		loadKeySecrets(at.Key("subscribers").Item(i).Key("pubsub").Key("keys"), subscriber.PubSubKeys(), dir)
	}
}
