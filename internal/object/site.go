package object

import (
	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// Site is the document form of an authz.Site.
type Site struct {
	Name             string   `json:"name" required:"false"`
	Customer         string   `json:"customer,omitempty"`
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

// Prefix is EID space that a site may register.
type Prefix struct {
	EID           string `json:"eid"`
	Instance      uint32 `json:"instance,omitempty"`
	MoreSpecifics bool   `json:"more_specifics,omitempty"`
}

// Compile checks the site by itself.
func (s Site) Compile() (authz.Site, error) {
	return yamlconf.Compile(func(at *yamlconf.Field) authz.Site {
		return s.compile(at, yamlconf.Unique[lisp.EID]{})
	})
}

// compile adds the site's prefixes to those of the sites before it.
func (s Site) compile(at *yamlconf.Field, allPrefixes yamlconf.Unique[lisp.EID]) authz.Site {
	site := authz.Site{
		Name:            ReadName(at.Key("name"), s.Name),
		Customer:        readOwner(at, s.Customer),
		AllowedRLOCs:    at.Key("allowed_rlocs").Prefixes(s.AllowedRLOCs),
		MaxPrefixes:     at.Key("max_prefixes").Count(s.MaxPrefixes),
		Disabled:        s.Disabled,
		ProxyReply:      s.ProxyReply,
		NoGleaningBit:   !yamlconf.ValueOr(s.GleaningBit, true),
		GPE:             s.GPE,
		NoSubscriptions: s.NoSubscriptions,
	}
	CheckDescription(at.Key("description"), s.Description)
	if s.ReplayProtection != "" {
		site.StrictReplay = at.Key("replay_protection").Choice(s.ReplayProtection, "off", "strict") == 1
	}

	// A disabled site may still lack keys and prefixes.
	if len(s.Keys) > 0 || !s.Disabled {
		site.Keys = compileKeys(at.Key("keys"), s.Keys)
	}
	if len(s.Prefixes) == 0 && !s.Disabled {
		at.Key("prefixes").Fail("expected at least one prefix")
	}
	for i, prefix := range yamlconf.Each(at, s.Prefixes) {
		item := at.Key("prefixes").Item(i)
		eid := ReadEID(item, prefix.EID, prefix.Instance)
		if eid.IsValid() {
			allPrefixes.Add(eid, item.Key("eid"))
		}
		site.Prefixes = append(site.Prefixes, authz.Prefix{EID: eid, MoreSpecifics: prefix.MoreSpecifics})
	}
	return site
}
