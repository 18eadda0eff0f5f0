// Package routerconfig writes the configurations that make a site's routers register it and carry its traffic.
package routerconfig

import (
	"net/netip"
	"strings"

	"github.com/lispms/lispms/internal/object"
)

// Placeholders for what the server does not know, or does not tell.
const (
	Secret = object.SecretPlaceholder
	RLOC   = object.RLOCPlaceholder
	Server = "<SERVER>"
)

// MaxAddresses bounds the routers of a site, and the servers that they use.
const MaxAddresses = 16

// Options say where a site's routers and their servers are.
type Options struct {
	// RLOCs has one address for each router. With none, there is one router with a placeholder.
	RLOCs []netip.Addr
	// Servers are the Map-Servers, in order of preference. A router gets those that it can reach.
	Servers []netip.AddrPort
	// Relays is empty if they have the addresses of Servers and the usual port.
	Relays []netip.AddrPort
	// NAT says that the routers may be behind a NAT.
	NAT bool
}

// Config is the configuration of one router, in the form of one kind.
type Config struct {
	Router, Title string
	// Tried is whether this form has been run against lispms.
	Tried bool
	Text  string
	// RLOC is the router's address, or "" if that is not known.
	RLOC string
	// Warnings say why it may not work as it is. The text has them too, as comments.
	Warnings []string
}

// For returns each router's configuration in every form.
func For(site object.Site, options Options) (configs []Config) {
	rlocs := options.RLOCs
	if len(rlocs) == 0 {
		rlocs = []netip.Addr{{}}
	}
	for _, rloc := range rlocs {
		p := newPlan(site, rloc, options)
		configs = append(configs,
			p.xtr().config("xtr", "lispms xtr", true),
			p.oor().config("oor", "Open Overlay Router", true),
			p.ios().config("ios", "Cisco IOS", false))
	}
	return configs
}

// WithSecret puts a secret in place of its placeholder, quoted as the router needs it. An empty one changes nothing.
func (c Config) WithSecret(secret object.Secret) Config {
	quoted := string(secret)
	switch c.Router {
	case "xtr":
		quoted = strings.ReplaceAll(quoted, "'", "''")
	case "oor":
		quoted = strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(quoted)
	}
	if secret != "" {
		c.Text = strings.ReplaceAll(c.Text, Secret, quoted)
	}
	return c
}
