package importer

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/lispms/lispms/lisp"
)

// This file reads the blocks allowed-prefix and allowed-rloc of a lispers.net site.

var lispersMAC = regexp.MustCompile(`^[[:xdigit:]]{4}(-[[:xdigit:]]{4}){2}(/|$)`)

// take returns a setting of the block and removes it. refuseUnknown reports those that nothing took.
func (p *lispersParser) take(name string) (lispersSetting, bool) {
	setting, found := p.settings[name]
	delete(p.settings, name)
	return setting, found
}

// takeFlag returns the line of a setting, and whether its value is yes.
func (p *lispersParser) takeFlag(name string) (line int, yes bool) {
	s, found := p.take(name)
	if strings.EqualFold(s.value, "yes") {
		return s.line, true
	}
	if found && !strings.EqualFold(s.value, "no") {
		p.site.disable(s.line, "expected yes or no for "+name)
	}
	return s.line, false
}

// dropNumber takes a setting that has no counterpart here.
func (p *lispersParser) dropNumber(name, unit string) {
	s, found := p.take(name)
	n, isNumber := decimal32(s.value)
	if isNumber {
		p.note(s.line, "%s %d%s is not imported", name, n, unit)
	} else if found {
		p.site.disable(s.line, "expected a number for "+name)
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
	_, moreSpecifics := p.takeFlag("accept-more-specifics")
	p.prefixes++
	line, yes := p.takeFlag("force-proxy-reply")
	if yes {
		p.proxied.add(line)
	}
	unsupported := []string{"force-nat-proxy-reply", "pitr-proxy-reply-drop", "echo-nonce-capable", "encrypt-json"}
	for _, name := range unsupported {
		line, yes = p.takeFlag(name)
		if yes {
			p.note(line, "%s is not imported", name)
		}
	}
	p.dropNumber("force-ttl", " seconds")
	s, found := p.take("proxy-reply-action")
	if found {
		action := strings.ToLower(s.value)
		if slices.Contains([]string{"drop", "native-forward", "not-registered-yet"}, action) {
			p.note(s.line, "proxy-reply-action %s is not imported", action)
		} else {
			p.site.disable(s.line, "the proxy-reply-action is not understood")
		}
	}
	line, yes = p.takeFlag("require-signature")
	if yes {
		p.site.disable(line, "require-signature cannot be enforced here")
	}
	s, found = p.take("policy-name")
	if found {
		p.site.disable(s.line, "the policy of policy-name cannot be enforced here")
	}
	for _, prefix := range p.eids() {
		prefix.moreSpecifics = moreSpecifics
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
	case !hasPrefix && len(p.settings) > 0: // an unknown setting may be a mistyped eid-prefix
		p.note(p.clauseLine, "the block is left out: it has no eid-prefix")
		return nil
	case !hasPrefix:
		line := cmp.Or(id.line, p.clauseLine)
		p.note(line, "the whole of instance %d becomes 0.0.0.0/0 and ::/0", instance)
		return []draftPrefix{
			{eid: lisp.MustParseEID("0.0.0.0/0").WithInstance(instance), line: line, wholeInstance: true},
			{eid: lisp.MustParseEID("::/0").WithInstance(instance), line: line, wholeInstance: true},
		}
	}
	eid, ok := p.eid(prefix)
	if !ok {
		p.note(prefix.line, "the eid-prefix is not understood, and is left out")
		return nil
	}
	return []draftPrefix{{eid: eid.WithInstance(instance), line: prefix.line}}
}

// eid reads an IP or MAC prefix, or a name in single quotes.
func (p *lispersParser) eid(s lispersSetting) (lisp.EID, bool) {
	n := len(s.value)
	if n > 2 && s.value[0] == '\'' && s.value[n-1] == '\'' {
		eid, err := lisp.ParseEID("name:" + s.value[1:n-1])
		return eid, err == nil && eid.Bits() > 0
	}
	text := strings.Join(strings.Fields(s.value), "")
	if lispersMAC.MatchString(text) {
		text = strings.ReplaceAll(text, "-", ".")
	}
	return p.readPrefix(s.line, text, 0)
}
