package config

import (
	"time"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/yamlconf"
)

func (f *File) compileNAT(root *yamlconf.Field, cfg *xtr.Config) {
	at := root.Key("nat_traversal")
	cfg.NATTraversal = readNATTraversal(at, f.NATTraversal)
	if cfg.NATTraversal != xtr.NATOff && (len(f.MapServers) == 0 || len(f.Database) == 0) {
		at.Fail("expected map_servers and a database too, since only a registration opens the way through a NAT")
	}
	if f.NATKeepAlive == "" {
		return
	}
	at = root.Key("nat_keepalive")
	cfg.KeepAlive = at.Duration(f.NATKeepAlive)
	inRange := cfg.KeepAlive >= time.Second && cfg.KeepAlive <= time.Minute
	if !inRange && !at.Failed() {
		at.Fail("expected a time from 1s to 1m")
	}
}

// readNATTraversal also takes false and true, which YAML tools make of a bare off and on.
func readNATTraversal(at *yamlconf.Field, text string) xtr.NATTraversal {
	switch {
	case text == "" || yamlconf.IsOff(text):
		return xtr.NATOff
	case yamlconf.IsOn(text):
		return xtr.NATOn
	}
	modes := []xtr.NATTraversal{xtr.NATOff, xtr.NATAuto, xtr.NATOn}
	return modes[at.Choice(text, "off", "auto", "on")]
}
