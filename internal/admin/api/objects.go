package api

import (
	"time"

	"github.com/lispms/lispms/internal/object"
)

// Page is one part of a list. It may be short, or empty, and still have a next one.
type Page[T any] struct {
	Items      []T    `json:"items"`
	NextCursor string `json:"next_cursor,omitempty" doc:"Pass it as cursor for the next page. It is absent at the end."`
}

// Meta is what the server adds to an object. It is ignored when one is sent.
type Meta struct {
	Origin string `json:"origin,omitempty" readOnly:"true" enum:"api,file" doc:"Objects from the configuration file cannot be changed here."`
	ETag   string `json:"etag,omitempty" readOnly:"true" doc:"The value for If-Match."`
}

// Site is a customer's network. Its keys never have their secrets when it is read.
type Site struct {
	object.Site
	Meta
	Status *SiteStatus `json:"status,omitempty" readOnly:"true"`
}

// Health is what was last seen of a site or subscriber since the server started.
type Health struct {
	Summary     string     `json:"summary" doc:"The state in words."`
	Node        string     `json:"node,omitempty" doc:"In a cluster, the node that was asked. last_heard and last_refusal are its own."`
	LastHeard   *time.Time `json:"last_heard,omitempty"`
	LastSource  string     `json:"last_source,omitempty"`
	LastRefusal *Refusal   `json:"last_refusal,omitempty"`
}

// SiteStatus says whether a site is up, and if not, why.
type SiteStatus struct {
	State string `json:"state" enum:"up,down,nothing_received,disabled"`
	Health
	Registered int            `json:"registered" doc:"Prefixes that it has registered."`
	Prefixes   []PrefixStatus `json:"prefixes" doc:"One for each configured prefix."`
	KeysInUse  []string       `json:"keys_in_use" doc:"Labels of the keys that signed its registrations (the first 10,000). Empty in lists."`
	Conflicts  []Conflict     `json:"conflicts" doc:"The first 20."`
}

// PrefixStatus is a configured prefix, and the latest of the first registrations in it.
type PrefixStatus struct {
	EID          string     `json:"eid"`
	Instance     uint32     `json:"instance"`
	Up           bool       `json:"up"`
	LastRegister *time.Time `json:"last_register,omitempty"`
	ETR          string     `json:"etr,omitempty"`
	Node         string     `json:"node,omitempty" doc:"The other node of the cluster that heard it. last_register is then approximate."`
}

// Subscriber is a leaf network that may use the relay.
type Subscriber struct {
	object.Subscriber
	Meta
	Status *SubscriberStatus `json:"status,omitempty" readOnly:"true"`
}

// SubscriberStatus says whether a subscriber is served, and if not, why.
type SubscriberStatus struct {
	State string `json:"state" enum:"active,refused,nothing_received,disabled,expired"`
	Health
	Today Counts `json:"today"`
}

// Mapping is a static mapping.
type Mapping struct {
	object.Mapping
	Meta
}

// Token is a named bearer token.
type Token struct {
	Name    string    `json:"name"`
	Role    string    `json:"role" enum:"admin,read-only"`
	Created time.Time `json:"created,omitzero" readOnly:"true" required:"false"`
	Secret  string    `json:"secret,omitempty" readOnly:"true" doc:"Only in the answer that creates the token."`
}

// Session is who is asking.
type Session struct {
	Name      string `json:"name"`
	Role      string `json:"role" enum:"admin,read-only"`
	CSRFToken string `json:"csrf_token,omitempty" doc:"With the cookie, every request but GET needs it as X-CSRF-Token."`
}

// AuditEntry is one change of the configuration.
type AuditEntry struct {
	ID      uint64    `json:"id"`
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor" doc:"The name of the token, or \"configuration file\"."`
	Source  string    `json:"source,omitempty"`
	Action  string    `json:"action" enum:"create,change,delete,bulk"`
	Kind    string    `json:"kind" enum:"site,subscriber,mapping,token"`
	Name    string    `json:"name,omitempty"`
	Changes []string  `json:"changes,omitempty" doc:"What changed, in words."`
}

// RouterConfig is a configuration for a site's router.
type RouterConfig struct {
	Router string `json:"router" enum:"xtr,oor,ios"`
	Title  string `json:"title"`
	Tried  bool   `json:"tried" doc:"Whether this form has been run against lispms."`
	Text   string `json:"text" doc:"It has <SECRET> where the key belongs."`
}
