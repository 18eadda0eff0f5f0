package importer

import (
	"net/netip"
	"slices"
	"strings"
)

// This file reports the LISP commands outside the sites that may change who registers or what is answered.

// ciscoEffects says what is lost with each command of a Map-Server or Map-Resolver.
var ciscoEffects = map[string]string{
	"extranet":      "lookups will not cross from one instance to another",
	"ddt":           "delegations and referrals must be configured anew",
	"alt-vrf":       "requests will not be forwarded over LISP+ALT",
	"map-server":    "its option may change who registers or what is answered",
	"map-resolver":  "its option may change who is answered",
	"nmr-ttl":       "negative replies may have another TTL",
	"security":      "it may restrict who registers or is answered",
	"locator-scope": "replies will not depend on the scope of the requester's locator",
	"route-export":  "registrations will not become routes",
	"shutdown":      "the sites will be served although LISP was shut down",
}

// routerCommands configure only a tunnel router, or the context of other commands.
var routerCommands = wordSet(`itr etr itr-etr proxy-itr proxy-etr use-petr database-mapping dynamic-eid eid-table
	service instance-id locator locator-set locator-table locator-vrf locator-down source-locator ipv4-interface
	ipv6-interface auto-discover-rlocs encapsulation decapsulation loc-reach-algorithm remote-rloc-probe map-cache
	map-cache-limit map-cache-persistent map-request map-request-source solicit-map-request path-mtu-discovery
	map-notify-group eid-notify broadcast-underlay flood mobility extend-subnet-mode description`)

// drop handles a command that imports nothing.
func (p *ciscoParser) drop(cmd ciscoCommand, indent int) {
	if p.inReported && indent > p.reportedIndent {
		return // a line of the block that was reported
	}
	if strings.Contains(cmd.rest, `\n`) && strings.Contains(cmd.rest, "eid-") {
		p.note(p.line, "this line seems to hold a configuration with escaped line ends, which is not imported")
		return
	}
	word := cmd.word
	rest := cmd.rest
	if slices.Contains([]string{"ip", "ipv4", "ipv6"}, word) {
		word, rest = cutWord(rest)
	}
	// NX-OS has its commands in the global mode, after the word lisp.
	global := word == "lisp"
	if global {
		word, rest = cutWord(rest)
	}
	word = strings.ToLower(word)
	isRole := word == "map-server" || word == "map-resolver"
	effect, known := ciscoEffects[word]
	switch {
	case !global && (p.outsideLISP || cmd.word == "ip"), isRole && rest == "" && !cmd.negated:
		p.unread.add(p.line)
		return
	case isRole && rest == "":
		p.note(p.line, "no %s is not imported: lispms serves all sites in both roles", word)
	case known && !cmd.negated:
		p.note(p.line, "%s is not imported: %s", word, effect)
	case p.surelyInLISP() && !routerCommands[word] && !isAddress(word):
		p.note(p.line, "this LISP command is not imported; it may change who registers or what is answered")
	default:
		p.unread.add(p.line)
		return
	}
	p.inReported = true
	p.reportedIndent = indent
}

// surelyInLISP reports whether the line's indentation or prompt puts it inside "router lisp".
func (p *ciscoParser) surelyInLISP() bool {
	return p.underLISP || strings.Contains(p.prompt, "router-lisp")
}

func isAddress(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}
