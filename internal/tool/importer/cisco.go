package importer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Commands that leave a site, because only an outer mode has them.
var (
	lispSubmodes = []string{
		"eid-table", "locator-set", "locator-scope", "service", "instance-id", "ddt", "prefix-list",
		"dynamic-eid", "extranet", "remote-locator-set",
	}
	lispCommands = []string{
		"ipv4", "ipv6", "locator-table", "locator", "map-server", "map-resolver", "map-request",
		"loc-reach-algorithm", "encapsulation", "decapsulation", "security", "domain-id",
		"multihoming-id",
	}
	globalCommands = []string{
		"interface", "router", "hostname", "ip", "line", "vlan", "vrf", "feature", "route-map",
		"access-list", "class-map", "policy-map", "crypto", "username", "snmp-server", "logging", "ntp",
		"aaa", "control-plane", "lisp", "key", "version", "switchname",
	}
)

// ciscoParser follows the modes of the router's command line: global, "router lisp",
// and within that a site or another submode. As on a router, keywords decide the
// mode. Indentation only decides whether an unknown command belongs to a site.
type ciscoParser struct {
	*collector
	ciscoSession
	// following is the text after the current line.
	following string
	// process is the number after "router lisp", and vrf the NX-OS context.
	process, vrf string
	// outsideLISP is set in modes that have no "site" command. It starts false,
	// since a pasted fragment may lack its "router lisp".
	outsideLISP bool
	// inSubmode is set after a command that may have opened a submode, which "exit" would leave.
	inSubmode bool
	// underLISP is set while the lines are indented deeper than their "router lisp".
	underLISP  bool
	lispIndent int
	// inReported is set while the lines are indented deeper than a command that drop reported.
	inReported     bool
	reportedIndent int

	hasSites   bool
	site       *ciscoSite
	siteIndent int
	// indented is set once the site has a line deeper than its first.
	indented bool
	// previousSite ended without an "exit", so a later line may still be meant for it.
	previousSite *ciscoSite

	// bannerEnd is the delimiter that ends the open banner, whose text is skipped.
	bannerEnd  string
	bannerLine int
}

func readCisco(c *collector, text string) error {
	p := &ciscoParser{collector: c, process: "0"}
	p.routers = map[string]*ciscoRouter{}
	p.latest = map[ciscoSiteName]*ciscoSite{}
	p.newRouter("")
	before := len(c.drafts)
	for line, following := range c.lines(text) {
		p.following = following
		p.readLine(cleanTerminal(line))
	}
	if p.siteReportLine > 0 && len(c.drafts) == before {
		const advice = `this is the output of "show lisp site", which has no keys; ` +
			`bring the running configuration, from "show running-config"`
		if c.origin.linesBefore == 0 && !c.origin.quoted {
			return fmt.Errorf("line %d: %s", p.siteReportLine, advice)
		}
		c.note(p.siteReportLine, advice) // another text of the file may be the configuration
	}
	if p.bannerEnd != "" {
		c.note(p.bannerLine, "the banner never ends, so nothing after it is imported")
	}
	return nil
}

func (p *ciscoParser) readLine(line string) {
	if p.bannerEnd != "" {
		if strings.Contains(line, p.bannerEnd) {
			p.bannerEnd = ""
		}
		return
	}
	line, p.prompt = cutPrompt(line)
	if p.prompt != "" && !p.readPrompt(line) || p.prompt == "" && p.isOutput(line) {
		return
	}
	word, rest := cutWord(line)
	if word == "" || strings.ContainsAny(word[:1], "!#%") || word == "^" || strings.EqualFold(word, "do") {
		return
	}
	if isLogMessage(line) && !abbreviates(word, "description", 1) {
		p.unread.add(p.line)
		return
	}
	answer := answerIn(p.following)
	if answer != "" && refusalMark.MatchString(answer) {
		p.note(p.line, "the router refused this command, so it is not imported")
		return
	}
	if answer != "" && p.prompt != "" && p.site != nil {
		p.site.disable(p.line, "the router answered this command with a message, and may have refused it")
	}
	indent := len(line) - len(strings.TrimLeftFunc(line, unicode.IsSpace))
	p.underLISP = p.underLISP && indent > p.lispIndent
	p.inReported = p.inReported && indent > p.reportedIndent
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
	case p.site == nil, indent <= p.siteIndent && p.indented:
		p.inSubmode = true
		p.endSite()
		p.drop(cmd, indent)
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
		p.enterSite("router lisp "+p.process, cmd, indent, !p.outsideLISP || p.underLISP)
		return true
	case cmd.is("lisp", 3) && abbreviates(second, "site", 2):
		p.startBlock()
		p.enterSite("vrf "+p.vrf, ciscoCommand{rest: tail, negated: cmd.negated}, indent, true)
		return true
	case cmd.is("router", 3) && abbreviates(second, "lisp", 2):
		p.startBlock()
		p.process = cmp.Or(tail, "0")
		p.underLISP = !cmd.negated
		p.lispIndent = indent
		p.outsideLISP = cmd.negated
		p.inSubmode = false
		if cmd.negated {
			p.removeScope("router lisp " + p.process)
		}
	case cmd.negated && cmd.is("feature", 3) && strings.EqualFold(second, "lisp"):
		for scope := range p.router.scopes {
			p.removeScope(scope)
		}
		p.router.scopes = nil
	case cmd.is("exit", 2), cmd.word == "quit":
		if p.site == nil && !p.inSubmode && !p.underLISP {
			p.leaveLISP("")
		}
	case cmd.is("end", 2), cmd.word == "^z", cmd.word == "\x1a":
		p.leaveLISP("")
		p.ended = p.prompt == ""
		p.configuring = false
	case cmd.is("exit-router-lisp", 7):
		p.leaveLISP("")
	case cmd.is("configure", 4):
		p.ended = false
		p.configuring = true
	case strings.HasPrefix(cmd.word, "exit-"):
	case cmd.is("banner", 3) && !cmd.negated:
		p.outsideLISP = true
		p.startBanner(cmd.rest)
	case cmd.is("site-registration", 6):
		p.note(p.line, "site-registration is not imported; limit registrations with max_prefixes or limits.max_mappings")
		p.endSite()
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
	case (cmd.is("hostname", 4) || cmd.word == "switchname") && second != "" && !cmd.negated:
		p.hostname(second)
		p.outsideLISP = true
	case cmd.among(globalCommands):
		// Inside a locator-set or a service, some of these words are commands too.
		inLISP := p.inSubmode && (indent > 0 || p.surelyInLISP())
		p.outsideLISP = p.outsideLISP || !inLISP
		if indent == 0 && cmd.word != "ip" && cmd.word != "lisp" {
			p.vrf = ""
		}
	default:
		return false
	}
	p.endSite()
	p.drop(cmd, indent)
	return true
}

// leaveLISP enters the global mode, or the context of a VRF.
func (p *ciscoParser) leaveLISP(vrf string) {
	p.outsideLISP = true
	p.underLISP = false
	p.vrf = vrf
}

// endSite leaves a site that had no "exit".
func (p *ciscoParser) endSite() {
	p.previousSite = cmp.Or(p.site, p.previousSite)
	p.site = nil
}

func (p *ciscoParser) enterSite(scope string, cmd ciscoCommand, indent int, allowed bool) {
	name, extra := cutWord(cmd.rest)
	p.site = nil
	p.previousSite = nil
	p.siteIndent = indent
	p.indented = false
	p.inSubmode = false
	d := p.router.scopes[scope][name]
	if d == nil && allowed {
		d = p.amended(ciscoSiteName{scope, name}, cmd.negated)
	}
	switch {
	case cmd.negated && d != nil:
		d.removed = true
		delete(d.router.scopes[scope], name)
	case cmd.negated:
		p.note(p.line, "there is no such site to remove")
	case name == "" || extra != "" && extra[0] != '!':
		p.note(p.line, "expected one name after site; the site is left out")
	case !allowed:
		p.note(p.line, "the site is left out, because it stands outside router lisp")
	default:
		p.outsideLISP = p.outsideLISP && !p.underLISP
		p.site = d
		if d != nil && d.router == p.router {
			p.site = p.reopen(d)
		}
		if p.site == nil {
			p.newSite(scope, name)
		}
	}
}

func (p *ciscoParser) newSite(scope, name string) {
	r := p.router
	if r.scopes == nil {
		r.scopes = map[string]map[string]*ciscoSite{}
	}
	if r.scopes[scope] == nil {
		r.scopes[scope] = map[string]*ciscoSite{}
		if p.hasSites || p.vrf != "" {
			p.note(p.line, "sites of separate routers, LISP processes or VRFs share one table here; "+
				"only instance IDs keep them apart")
		}
	}
	p.hasSites = true
	p.site = &ciscoSite{siteDraft: p.newDraft(name, p.line), router: r, block: p.block, listing: p.listing}
	p.latest[ciscoSiteName{scope, name}] = p.site
	r.scopes[scope][name] = p.site
}

func (p *ciscoParser) removeScope(scope string) {
	for _, d := range p.router.scopes[scope] {
		d.removed = true
	}
	delete(p.router.scopes, scope)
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
