package apitypes

import (
	"github.com/lispms/lispms/internal/object"
)

// Meta is what the server adds to an object. It is ignored when one is sent.
type Meta struct {
	Origin string `json:"origin,omitempty" readOnly:"true" enum:"api,file" doc:"Objects from the configuration file cannot be changed here."`
	ETag   string `json:"etag,omitempty" readOnly:"true" doc:"The value for If-Match."`
	Outcome
}

// Site is a customer's network. Its keys never have their secrets when it is read.
type Site struct {
	object.Site
	Meta
	Status *SiteStatus `json:"status,omitempty" readOnly:"true"`
}

// Subscriber is a leaf network that may use the relay.
type Subscriber struct {
	object.Subscriber
	Meta
	Status *SubscriberStatus `json:"status,omitempty" readOnly:"true"`
}

// Mapping is a static mapping.
type Mapping struct {
	object.Mapping
	Meta
}

// RouterConfig is a configuration for a site's router.
type RouterConfig struct {
	Router   string   `json:"router" enum:"xtr,oor,ios"`
	Title    string   `json:"title"`
	Tried    bool     `json:"tried" doc:"Whether this form has been run against lispms."`
	Text     string   `json:"text" doc:"It has <SECRET> where the key belongs."`
	RLOC     string   `json:"rloc,omitempty" doc:"The router's address, if that was given."`
	Warnings []string `json:"warnings,omitempty" doc:"Why it may not work as it is."`
}
