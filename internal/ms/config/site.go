package config

import (
	"fmt"
	"log/slog"
	"math"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	maxKeys   = 8
	maxSecret = 1024
)

// Secret is a shared key as typed. It prints and logs as a placeholder, but
// JSON holds it in full, so that a document can be stored.
type Secret string

// String hides the key.
func (Secret) String() string { return authz.Secret(nil).String() }

// GoString hides the key.
func (s Secret) GoString() string { return s.String() }

// LogValue hides the key.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// Site is the document form of an authz.Site.
type Site struct {
	Name             string   `json:"name" required:"false"`
	Description      string   `json:"description,omitempty"`
	Keys             []Key    `json:"keys,omitempty"`
	Prefixes         []Prefix `json:"prefixes,omitempty"`
	AllowedRLOCs     []string `json:"allowed_rlocs,omitempty"`
	MaxPrefixes      int      `json:"max_prefixes,omitempty"`
	Disabled         bool     `json:"disabled,omitempty"`
	ProxyReply       bool     `json:"proxy_reply,omitempty"`
	ReplayProtection string   `json:"replay_protection,omitempty"`
	GleaningBit      *bool    `json:"gleaning_bit,omitempty"`
	GPE              bool     `json:"gpe,omitempty"`
	NoSubscriptions  bool     `json:"no_subscriptions,omitempty"`
}

// Key is one of the keys of a site or subscriber.
type Key struct {
	ID int `json:"id" required:"false"`
	// Label tells a site's keys apart where their secrets are not shown.
	Label  string `json:"label,omitempty"`
	Secret Secret `json:"secret,omitempty" writeOnly:"true"`
	// SecretFile is replaced with Secret by Load. Compile refuses it, so that
	// an object from elsewhere cannot make the server read a file.
	SecretFile string `json:"secret_file,omitempty" hidden:"true"`
}

// Prefix is EID space that a site may register.
type Prefix struct {
	EID           string `json:"eid"`
	Instance      uint32 `json:"instance,omitempty"`
	MoreSpecifics bool   `json:"more_specifics,omitempty"`
}

// Compile checks the site by itself. Its error is of type Problems.
func (s Site) Compile() (authz.Site, error) {
	return compileAlone(func(at *place) authz.Site { return s.compile(at, claims[lisp.EID]{}) })
}

func (s Site) compile(at *place, owned claims[lisp.EID]) authz.Site {
	site := authz.Site{
		Name:            at.key("name").objectName(s.Name),
		AllowedRLOCs:    at.key("allowed_rlocs").rlocPrefixes(s.AllowedRLOCs),
		MaxPrefixes:     at.key("max_prefixes").upTo(maxCount, s.MaxPrefixes),
		Disabled:        s.Disabled,
		ProxyReply:      s.ProxyReply,
		NoGleaningBit:   !valueOr(s.GleaningBit, true),
		GPE:             s.GPE,
		NoSubscriptions: s.NoSubscriptions,
	}
	at.key("description").description(s.Description)
	if s.ReplayProtection != "" {
		site.StrictReplay = at.key("replay_protection").choice(s.ReplayProtection, "off", "strict") == 1
	}

	// A disabled site may be unfinished.
	site.Keys = at.key("keys").sharedKeys(s.Keys, s.Disabled)

	prefixes := at.key("prefixes")
	if len(s.Prefixes) == 0 && !s.Disabled {
		prefixes.fail("expected at least one prefix")
	}
	for i, prefix := range s.Prefixes {
		eid := prefixes.item(i).eidAndInstance(prefix.EID, prefix.Instance)
		if eid.IsValid() {
			owned.claim(eid, prefixes.item(i).key("eid"))
		}
		site.Prefixes = append(site.Prefixes, authz.Prefix{EID: eid, MoreSpecifics: prefix.MoreSpecifics})
	}
	return site
}

func (p *place) sharedKeys(keys []Key, optional bool) (compiled []authz.Key) {
	if len(keys) == 0 && !optional || len(keys) > maxKeys {
		p.fail(fmt.Sprintf("expected 1 to %d keys, found %d", maxKeys, len(keys)))
	}
	labels := claims[string]{}
	for i, key := range keys {
		if label := p.item(i).key("label"); key.Label != "" && label.objectName(key.Label) != "" {
			labels.claim(key.Label, label)
		}
		compiled = append(compiled, key.compile(p.item(i)))
	}
	return compiled
}

func (k Key) compile(at *place) authz.Key {
	switch {
	case k.SecretFile != "":
		at.key("secret_file").fail("only a configuration file may name one; expected secret")
	case k.Secret == "":
		at.key("secret").fail("expected a secret; put it in quotes if it starts with punctuation")
	case len(k.Secret) > maxSecret:
		at.key("secret").fail(fmt.Sprintf("expected at most %d bytes", maxSecret))
	}
	return authz.Key{ID: uint8(at.key("id").upTo(math.MaxUint8, k.ID)), Secret: authz.Secret(k.Secret), Label: k.Label}
}
