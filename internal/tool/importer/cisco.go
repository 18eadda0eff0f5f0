package importer

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
)

// Commands that leave a site, because only an outer mode has them.
var (
	lispSubmodes = []string{
		"eid-table", "locator-set", "locator-scope", "service", "instance-id", "ddt", "prefix-list",
	}
	lispCommands = []string{
		"ipv4", "ipv6", "locator-table", "locator", "map-server", "map-resolver", "map-request",
		"loc-reach-algorithm", "encapsulation", "decapsulation", "security", "domain-id",
		"multihoming-id",
	}
	globalCommands = []string{
		"interface", "router", "hostname", "ip", "line", "vlan", "vrf", "feature", "route-map",
		"access-list", "class-map", "policy-map", "crypto", "username", "snmp-server", "logging", "ntp",
		"aaa", "control-plane", "lisp", "key", "version",
	}
)

// ciscoParser follows the modes of the router's command line: global, "router lisp",
// and within that a site or another submode. As on a router, keywords decide the
// mode. Indentation only decides whether an unknown command belongs to a site.
type ciscoParser struct {
	*collector
	line int
	// scopes holds the sites of each LISP process or VRF by name.
	scopes map[string]map[string]*siteDraft
	// process is the number after "router lisp", and vrf the NX-OS context.
	process, vrf string
	// outsideLISP is set in modes that have no "site" command. It starts false,
	// since a pasted fragment may lack its "router lisp".
	outsideLISP bool
	inSubmode   bool

	site       *siteDraft
	siteIndent int
	// indented is set once the site has a line deeper than its first.
	indented bool
	// previousSite ended without an "exit", so a later line may still be meant for it.
	previousSite *siteDraft

	// bannerEnd is the delimiter that ends the open banner, whose text is skipped.
	bannerEnd  string
	bannerLine int
}

func readCisco(c *collector, text string) error {
	p := &ciscoParser{collector: c, scopes: map[string]map[string]*siteDraft{}, process: "0"}
	for text != "" {
		var line string
		line, text, _ = strings.Cut(text, "\n")
		p.line++
		c.reached(p.line)
		p.readLine(cleanTerminal(line), text)
	}
	if p.bannerEnd != "" {
		c.note(p.bannerLine, "the banner never ends, so nothing after it is imported")
	}
	return nil
}

func (p *ciscoParser) readLine(line, following string) {
	if p.bannerEnd != "" {
		if strings.Contains(line, p.bannerEnd) {
			p.bannerEnd = ""
		}
		return
	}
	line, prompt := cutPrompt(line)
	if prompt != "" && !strings.Contains(prompt, "(") {
		// The output of a show command may follow, and is read like a new fragment.
		p.site = nil
		p.outsideLISP = false
		p.vrf = ""
		return
	}
	if strings.HasSuffix(prompt, "(config)#") {
		p.site = nil
	}
	indent := len(line) - len(strings.TrimLeftFunc(line, unicode.IsSpace))
	word, rest := cutWord(line)
	switch {
	case word == "" || strings.ContainsAny(word[:1], "!#%") || word == "^" || strings.EqualFold(word, "do"):
		return
	case refusedNext(following):
		p.note(p.line, "the router refused this command, so it is not imported")
		return
	}
	negated := strings.EqualFold(word, "no") || strings.EqualFold(word, "default") && rest != ""
	if negated {
		word, rest = cutWord(rest)
	}
	cmd := ciscoCommand{strings.ToLower(word), rest, negated}
	if p.siteCommand(cmd) {
		p.indented = p.indented || indent > p.siteIndent
		return
	}
	if p.modeCommand(cmd, indent) {
		return
	}
	switch {
	case p.site == nil, logMessage.MatchString(line):
		p.unread.add(p.line)
	case indent <= p.siteIndent && p.indented:
		p.leaveSite()
	default:
		p.unknownInSite(cmd)
	}
}

// ciscoCommand is a line without its prompt. negated stands for a leading "no" or "default".
type ciscoCommand struct {
	word, rest string
	negated    bool
}

func (c ciscoCommand) is(keyword string, least int) bool { return abbreviates(c.word, keyword, least) }

func (c ciscoCommand) among(keywords []string) bool {
	return slices.ContainsFunc(keywords, func(keyword string) bool { return c.is(keyword, min(3, len(keyword))) })
}

// modeCommand handles a command of the modes outside a site, and reports whether it is one.
func (p *ciscoParser) modeCommand(cmd ciscoCommand, indent int) bool {
	second, tail := cutWord(cmd.rest)
	switch {
	case cmd.is("site", 2):
		p.enterSite("router lisp "+p.process, cmd, indent, !p.outsideLISP)
		return true
	case cmd.is("lisp", 3) && abbreviates(second, "site", 2):
		p.enterSite("vrf "+p.vrf, ciscoCommand{rest: tail, negated: cmd.negated}, indent, true)
		return true
	case cmd.is("router", 3) && abbreviates(second, "lisp", 2):
		p.process = cmp.Or(tail, "0")
		p.outsideLISP = cmd.negated
		p.inSubmode = false
		if cmd.negated {
			p.removeScope("router lisp " + p.process)
		}
	case cmd.negated && cmd.is("feature", 3) && strings.EqualFold(second, "lisp"):
		for scope := range p.scopes {
			p.removeScope(scope)
		}
		p.scopes = map[string]map[string]*siteDraft{}
	case cmd.is("exit", 2):
		if p.site == nil && !p.inSubmode {
			p.leaveLISP("")
		}
	case cmd.is("end", 2), cmd.word == "^z", cmd.is("exit-router-lisp", 6):
		p.leaveLISP("")
	case strings.HasPrefix(cmd.word, "exit-"):
	case cmd.is("banner", 3) && !cmd.negated:
		p.outsideLISP = true
		p.startBanner(cmd.rest)
	case cmd.is("site-registration", 6):
		p.note(p.line, "site-registration is not imported; limit registrations with max_prefixes or limits.max_mappings")
		p.leaveSite()
	default:
		return p.otherCommand(cmd, indent)
	}
	p.site = nil
	return true
}

// otherCommand handles a known command that imports nothing but ends a site, and reports whether it is one.
func (p *ciscoParser) otherCommand(cmd ciscoCommand, indent int) bool {
	second, tail := cutWord(cmd.rest)
	switch {
	case cmd.among(lispSubmodes):
		p.inSubmode = true
	case cmd.among(lispCommands) && cmd.word != "ip":
	case cmd.is("vrf", 3) && abbreviates(second, "context", 1):
		p.leaveLISP(strings.TrimPrefix(tail, "default"))
	case cmd.among(globalCommands):
		// Inside a locator-set or a service, some of these words are commands too.
		p.outsideLISP = p.outsideLISP || indent == 0 || !p.inSubmode
		if indent == 0 && cmd.word != "ip" && cmd.word != "lisp" {
			p.vrf = ""
		}
	default:
		return false
	}
	p.leaveSite()
	return true
}

// leaveLISP enters the global mode, or the context of a VRF.
func (p *ciscoParser) leaveLISP(vrf string) {
	p.outsideLISP = true
	p.vrf = vrf
}

func (p *ciscoParser) leaveSite() {
	p.previousSite = cmp.Or(p.site, p.previousSite)
	p.site = nil
	p.unread.add(p.line)
}

func (p *ciscoParser) enterSite(scope string, cmd ciscoCommand, indent int, allowed bool) {
	name, extra := cutWord(cmd.rest)
	p.site = nil
	p.previousSite = nil
	p.siteIndent = indent
	p.indented = false
	p.inSubmode = false
	d := p.scopes[scope][name]
	switch {
	case cmd.negated && d != nil:
		d.removed = true
		delete(p.scopes[scope], name)
	case cmd.negated:
		p.note(p.line, "there is no such site to remove")
	case name == "" || extra != "" && extra[0] != '!':
		p.note(p.line, "expected one name after site; the site is left out")
	case !allowed:
		p.note(p.line, "the site is left out, because it stands outside router lisp")
	case d != nil:
		p.site = d
	default:
		if p.scopes[scope] == nil {
			p.scopes[scope] = map[string]*siteDraft{}
			if len(p.scopes) > 1 || p.vrf != "" {
				p.note(p.line, "sites of separate LISP processes or VRFs share one table here; "+
					"only instance IDs keep them apart")
			}
		}
		p.site = p.newDraft(name, p.line)
		p.scopes[scope][name] = p.site
	}
}

func (p *ciscoParser) removeScope(scope string) {
	for _, d := range p.scopes[scope] {
		d.removed = true
	}
	delete(p.scopes, scope)
}

func (p *ciscoParser) startBanner(text string) {
	kind, rest := cutWord(text)
	kinds := []string{"motd", "login", "exec", "incoming", "slip-ppp", "prompt-timeout", "config-save"}
	hasKind := slices.ContainsFunc(kinds, func(keyword string) bool { return abbreviates(kind, keyword, 1) })
	if hasKind && rest != "" {
		text = rest
	}
	if text == "" {
		return
	}
	// A running configuration shows the delimiter as the two characters ^C.
	end := string([]rune(text)[:1])
	if strings.HasPrefix(text, "^C") {
		end = "^C"
	}
	if !strings.Contains(strings.TrimPrefix(text, end), end) {
		p.bannerEnd = end
		p.bannerLine = p.line
	}
}
