package apitypes

import "time"

// The roles of tokens.
const (
	RoleAdmin    = "admin"
	RoleOperator = "operator"
	RoleReadOnly = "read-only"
)

// Token is a named bearer token.
type Token struct {
	Name     string    `json:"name"`
	Role     string    `json:"role" enum:"admin,operator,read-only"`
	Customer string    `json:"customer,omitempty" maxLength:"64" doc:"The only customer whose objects it sees. Not with the role admin."`
	Expires  time.Time `json:"expires,omitzero" required:"false" doc:"Absent for never."`
	Expired  bool      `json:"expired,omitempty" readOnly:"true"`
	Created  time.Time `json:"created,omitzero" readOnly:"true" required:"false"`
	LastUsed time.Time `json:"last_used,omitzero" readOnly:"true" required:"false" doc:"When this node last accepted it. Absent for never."`
	Node     string    `json:"node,omitempty" readOnly:"true" doc:"In a cluster, the node that was asked. last_used is its own."`
	Secret   string    `json:"secret,omitempty" readOnly:"true" doc:"Only in the answer that creates the token."`
	Outcome
}

// Session is who is asking.
type Session struct {
	Name      string    `json:"name"`
	Role      string    `json:"role" enum:"admin,operator,read-only"`
	Expires   time.Time `json:"expires,omitzero" required:"false" doc:"When the token expires."`
	Suspended bool      `json:"suspended,omitempty" doc:"Its customer is suspended, so it only reads."`
	Customer  string    `json:"customer,omitempty" doc:"The only customer whose objects the token sees."`
	CSRFToken string    `json:"csrf_token,omitempty" doc:"With the cookie, every request but GET needs it as X-CSRF-Token."`
}

// SignedIn is the answer to a sign-in.
type SignedIn struct {
	Session
	Outcome
}

// AuditEntry is one change of the configuration, a sign-in, a backup, or a flush of a peer's cache.
type AuditEntry struct {
	ID      uint64    `json:"id"`
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor" doc:"The name of the token, or \"configuration file\"."`
	Source  string    `json:"source,omitempty"`
	Action  string    `json:"action" enum:"create,change,delete,bulk,flush,sign_in,backup,export"`
	Kind    string    `json:"kind" enum:"customer,site,subscriber,mapping,token,peer,database"`
	Name    string    `json:"name,omitempty"`
	Changes []string  `json:"changes,omitempty" doc:"What changed, in words."`

	Customer       string        `json:"customer,omitempty"`
	FormerCustomer string        `json:"former_customer,omitempty" doc:"The customer that the change took the object from."`
	ObjectCount    int           `json:"object_count,omitempty" doc:"How many objects of a bulk change pass the filters."`
	Objects        []AuditObject `json:"objects,omitempty" doc:"The first 10 of them. /audit/{id}/objects lists all."`
}
