package importer

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

var (
	lispersCommands = []string{"rtr-list", "user-account", "policy", "map-server-peer", "ms-authoritative-prefix", "eid-crypto-hash",
		"encryption-keys", "database-mapping", "map-cache", "map-server", "map-resolver", "ddt-root"}
	lispersMAC = regexp.MustCompile(`^[[:xdigit:]]{4}(-[[:xdigit:]]{4}){2}(/|$)`)
)

// lispersParser reads lisp.config, which has a brace or a setting on each line.
type lispersParser struct {
	*collector
	line, depth int
	names       map[string]bool

	site *draft
	// proxied counts the site's prefixes with force-proxy-reply, and prefixes all of them.
	proxied  lineCount
	prefixes int

	// clause is the name of the block that is open inside the site.
	clause     string
	clauseLine int
	settings   map[string]lispersSetting
}

type lispersSetting struct {
	value string
	line  int
}

func readLispers(c *collector, text string) error {
	p := &lispersParser{collector: c, names: map[string]bool{}, settings: map[string]lispersSetting{}}
	ended := false
	for raw := range strings.Lines(text) {
		p.line++
		c.reached(p.line)
		switch line := strings.TrimSpace(escapeSequence.ReplaceAllString(raw, "")); {
		case p.depth == 0 && strings.HasPrefix(line, "#---------") && strings.HasSuffix(line, "#"):
			ended = true
		case line == "" || line[0] == '#':
		case ended:
			c.note(p.line, `nothing from here on is imported: the configuration ends at the dashed line that ends in "#"`)
			return nil
		default:
			p.readLine(line)
		}
	}
	p.abandon()
	return nil
}

func (p *lispersParser) readLine(line string) {
	keyword, value, isSetting := strings.Cut(line, "=")
	name, after, opens := strings.Cut(keyword, "{")
	name = strings.ToLower(strings.Join(strings.Fields(name), " "))
	switch {
	case opens:
		p.open(name)
		if after != "" || isSetting {
			p.fault("expected nothing after a brace")
			if strings.HasSuffix(line, "}") {
				p.close()
			}
		}
	case line[0] == '}' && p.depth > 0:
		if rest := strings.TrimSpace(line[1:]); rest != "" && rest[0] != '#' {
			p.fault("expected nothing after a brace")
		}
		p.close()
	case p.site == nil && p.depth > 0:
	case !isSetting || p.site == nil:
		p.fault("this line is not understood")
	case p.depth == 1:
		p.siteSetting(name, value)
	default:
		if _, repeated := p.settings[name]; repeated {
			p.fault("a setting is repeated inside one block")
		}
		p.settings[name] = lispersSetting{strings.TrimSpace(value), p.line}
	}
}

// fault disables the open site, since lispers.net loads no site that has an error.
func (p *lispersParser) fault(why string) {
	if p.site == nil {
		p.note(p.line, "%s; it is not imported", why)
		return
	}
	p.site.disable(p.line, why)
}

func (p *lispersParser) open(name string) {
	command, isCommand := strings.CutPrefix(name, "lisp ")
	if isCommand {
		p.abandon()
	}
	switch p.depth++; {
	case name == "lisp site":
		p.site, p.proxied, p.prefixes = p.newDraft("", p.line), lineCount{}, 0
	case p.site != nil && p.depth == 2 && (name == "allowed-prefix" || name == "allowed-rloc"):
		p.clause, p.clauseLine, p.settings = name, p.line, map[string]lispersSetting{}
	case p.site != nil:
		p.fault("this block is not understood")
	case p.depth > 1:
	case slices.Contains(lispersCommands, command):
		p.note(p.line, "lisp %s is not imported", command)
	default:
		p.note(p.line, "this block is not a site, and is not imported")
	}
}

// abandon ends a command whose closing brace is missing.
func (p *lispersParser) abandon() {
	if p.site != nil {
		p.site.disable(p.site.line, "its closing brace is missing, so a restriction may be too")
		p.closeSite()
	}
	p.depth, p.clause = 0, ""
}

func (p *lispersParser) close() {
	switch p.depth--; {
	case p.site == nil || p.depth > 1:
		return
	case p.depth == 0:
		p.closeSite()
	case p.clause == "allowed-prefix":
		p.allowedPrefix()
	case p.clause == "allowed-rloc":
		p.allowedRLOC()
	}
	p.clause = ""
}

func (p *lispersParser) closeSite() {
	d := p.site
	if d.removed = p.names[d.Name]; d.removed {
		p.note(d.line, "the site is left out, as lispers.net does: an earlier one has its name")
	}
	if d.ProxyReply = p.proxied.n > 0; d.ProxyReply && p.proxied.n < p.prefixes {
		p.note(p.proxied.first, "force-proxy-reply holds for all of the site's prefixes here")
	}
	p.names[d.Name], p.site = true, nil
}

func (p *lispersParser) siteSetting(name, value string) {
	// lispers.net takes every blank out of a value, even a key.
	packed := strings.Join(strings.Fields(value), "")
	switch name {
	case "site-name":
		p.site.Name = packed
	case "description":
		p.site.describe(p.line, strings.TrimSpace(value))
	case "shutdown":
		if !strings.EqualFold(packed, "no") {
			p.fault("it is shut down")
		}
	case "authentication-key":
		p.keys(packed)
	default:
		p.fault("this setting is not understood")
	}
}

// keys reads "secret" or "[1]secret[2]secret".
func (p *lispersParser) keys(text string) {
	if !strings.Contains(text, "[") {
		p.site.setKeys(p.line, object.Key{Secret: object.Secret(text)})
		return
	}
	var keys []object.Key
	for part := range strings.SplitSeq(strings.TrimPrefix(text, "["), "[") {
		number, secret, closed := strings.Cut(part, "]")
		id, ok := decimal32(number)
		if !closed || !ok || id > 255 || text[0] != '[' {
			p.site.loseKey(p.line, "expected each key behind an ID from 0 to 255 in brackets")
			return
		}
		keys = slices.DeleteFunc(keys, func(key object.Key) bool { return key.ID == int(id) })
		keys = append(keys, object.Key{ID: int(id), Secret: object.Secret(secret)})
	}
	p.site.setKeys(p.line, keys...)
}

// take removes a setting of the block, so that those left over are unknown.
func (p *lispersParser) take(name string) (lispersSetting, bool) {
	setting, found := p.settings[name]
	delete(p.settings, name)
	return setting, found
}

// flag returns the line on which the setting is yes, or 0.
func (p *lispersParser) flag(name string) (line int) {
	s, found := p.take(name)
	if strings.EqualFold(s.value, "yes") {
		return s.line
	}
	if found && !strings.EqualFold(s.value, "no") {
		p.site.disable(s.line, "expected yes or no for "+name)
	}
	return 0
}

func (p *lispersParser) dropNumber(name, unit string) {
	if s, found := p.take(name); found {
		if n, ok := decimal32(s.value); ok {
			p.note(s.line, "%s %d%s is not imported", name, n, unit)
		} else {
			p.site.disable(s.line, "expected a number for "+name)
		}
	}
}

func (p *lispersParser) refuseUnknown() {
	var lines []int
	for _, s := range p.settings {
		lines = append(lines, s.line)
	}
	slices.Sort(lines)
	for _, line := range lines {
		p.site.disable(line, "this setting is not understood")
	}
}

func (p *lispersParser) allowedRLOC() {
	address, _ := p.take("address")
	p.site.allowLocator(cmp.Or(address.line, p.clauseLine), address.value)
	p.dropNumber("priority", "")
	p.dropNumber("weight", "")
	p.refuseUnknown()
}

func (p *lispersParser) allowedPrefix() {
	more := p.flag("accept-more-specifics") > 0
	p.prefixes++
	if line := p.flag("force-proxy-reply"); line > 0 {
		p.proxied.add(line)
	}
	for _, name := range []string{"force-nat-proxy-reply", "pitr-proxy-reply-drop", "echo-nonce-capable", "encrypt-json"} {
		if line := p.flag(name); line > 0 {
			p.note(line, "%s is not imported", name)
		}
	}
	p.dropNumber("force-ttl", " seconds")
	if s, found := p.take("proxy-reply-action"); found {
		if action := strings.ToLower(s.value); slices.Contains([]string{"drop", "native-forward", "not-registered-yet"}, action) {
			p.note(s.line, "proxy-reply-action %s is not imported", action)
		} else {
			p.site.disable(s.line, "the proxy-reply-action is not understood")
		}
	}
	if line := p.flag("require-signature"); line > 0 {
		p.site.disable(line, "require-signature cannot be enforced here")
	}
	if s, found := p.take("policy-name"); found {
		p.site.disable(s.line, "the policy of policy-name cannot be enforced here")
	}
	for _, prefix := range p.eids() {
		prefix.more = more
		p.site.addPrefix(prefix)
	}
	p.refuseUnknown()
}

func (p *lispersParser) eids() []draftPrefix {
	id, hasID := p.take("instance-id")
	prefix, hasPrefix := p.take("eid-prefix")
	group, hasGroup := p.take("group-prefix")
	instance, ok := decimal32(id.value)
	switch {
	case hasGroup:
		p.note(group.line, "the prefix is left out: a multicast group-prefix is not supported")
		return nil
	case hasID && !ok:
		p.note(id.line, "the prefix is left out: expected one instance-id, not a wildcard or a range")
		return nil
	case !hasPrefix && (!hasID || len(p.settings) > 0):
		p.note(p.clauseLine, "the block is left out: it has no eid-prefix")
		return nil
	case !hasPrefix:
		p.note(id.line, "the whole of instance %d becomes 0.0.0.0/0 and ::/0", instance)
		return []draftPrefix{
			{eid: lisp.MustParseEID("0.0.0.0/0").WithInstance(instance), line: id.line},
			{eid: lisp.MustParseEID("::/0").WithInstance(instance), line: id.line},
		}
	}
	eid, ok := p.eid(prefix)
	if !ok {
		p.note(prefix.line, "the eid-prefix is not understood, and is left out")
		return nil
	}
	return []draftPrefix{{eid: eid.WithInstance(instance), line: prefix.line}}
}

func (p *lispersParser) eid(s lispersSetting) (lisp.EID, bool) {
	if n := len(s.value); n > 2 && s.value[0] == '\'' && s.value[n-1] == '\'' {
		eid, err := lisp.ParseEID("name:" + s.value[1:n-1])
		return eid, err == nil && eid.Bits() > 0
	}
	text := strings.Join(strings.Fields(s.value), "")
	if lispersMAC.MatchString(text) {
		text = strings.ReplaceAll(text, "-", ".")
	}
	return p.prefix(s.line, text, 0)
}
