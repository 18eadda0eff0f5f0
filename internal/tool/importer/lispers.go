package importer

import (
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

var (
	lispersCommands = []string{
		"rtr-list", "user-account", "policy", "map-server-peer", "ms-authoritative-prefix",
		"eid-crypto-hash", "encryption-keys", "database-mapping", "map-cache", "map-server",
		"map-resolver", "ddt-root",
	}
)

// lispersParser reads lisp.config, which has a brace or a setting on each line.
type lispersParser struct {
	*collector
	depth  int             // of braces
	names  map[string]bool // of the sites so far
	owners map[lisp.EID]*siteDraft

	site *siteDraft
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
	p.owners = map[lisp.EID]*siteDraft{}
	ended := false
	for raw := range c.lines(cleanShellLog(text)) {
		line := strings.TrimSpace(raw)
		switch {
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
	p.closeUnfinished()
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
		rest := strings.TrimSpace(line[1:])
		if rest != "" && rest[0] != '#' {
			p.fault("expected nothing after a brace")
		}
		p.close()
	case p.site == nil && p.depth > 0: // inside a block that is not imported
	case !isSetting || p.site == nil:
		p.fault("this line is not understood")
	case p.depth == 1:
		p.siteSetting(name, value)
	case len(p.settings) == maxSectionItems:
		p.exceed(p.line, maxSectionItems, "settings in a block")
	default:
		_, repeated := p.settings[name]
		if repeated {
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
		p.closeUnfinished()
	}
	p.depth++
	if p.depth > maxSectionDepth {
		p.exceed(p.line, maxSectionDepth, "blocks inside each other")
	}
	switch {
	case name == "lisp site":
		p.site = p.newDraft("", p.line)
		p.proxied = lineCount{}
		p.prefixes = 0
	case p.site != nil && p.depth == 2 && (name == "allowed-prefix" || name == "allowed-rloc"):
		p.clause = name
		p.clauseLine = p.line
		p.settings = map[string]lispersSetting{}
	case p.site != nil:
		p.fault("this block is not understood")
	case p.depth > 1:
	case slices.Contains(lispersCommands, command):
		p.note(p.line, "lisp %s is not imported", command)
	default:
		p.note(p.line, "this block is not a site, and is not imported")
	}
}

// closeUnfinished ends any command that is still open, and so lacks its closing brace.
func (p *lispersParser) closeUnfinished() {
	if p.site != nil {
		p.site.disable(p.site.line, "its closing brace is missing, so a restriction may be too")
		p.closeSite()
	}
	p.depth = 0
	p.clause = ""
}

func (p *lispersParser) close() {
	p.depth--
	switch {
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
	d.removed = p.names[d.Name]
	if d.removed {
		p.note(d.line, "the site is left out, as lispers.net does: an earlier one has its name")
	} else {
		p.takePrefixes(d)
	}
	d.ProxyReply = p.proxied.n > 0
	if d.ProxyReply && p.proxied.n < p.prefixes {
		p.note(p.proxied.first, "force-proxy-reply holds for all of the site's prefixes here")
	}
	p.names[d.Name] = true
	p.site = nil
}

// takePrefixes takes a site's prefixes from earlier sites, since in lispers.net the last one has them.
// Only a whole instance yields to an earlier 0.0.0.0/0 or ::/0, which is more specific there.
func (p *lispersParser) takePrefixes(d *siteDraft) {
	for prefix := range d.prefixes.all() {
		earlier := p.owners[prefix.eid]
		if earlier != nil {
			old := *earlier.prefixes.find(prefix.eid)
			if prefix.wholeInstance && !old.wholeInstance {
				continue
			}
			earlier.prefixes.remove(prefix.eid)
			p.note(old.line, "%s is left out here: as in lispers.net, it goes to the later site on line %d",
				prefix.eid, p.origin.fileLine(d.line))
		}
		p.owners[prefix.eid] = d
	}
}

func (p *lispersParser) siteSetting(name, value string) {
	// lispers.net takes every blank out of a value, even a key.
	compact := strings.Join(strings.Fields(value), "")
	switch name {
	case "site-name":
		p.site.Name = compact
	case "description":
		p.site.describe(p.line, strings.TrimSpace(value))
	case "shutdown":
		if !strings.EqualFold(compact, "no") {
			p.fault("it is shut down")
		}
	case "authentication-key":
		p.keys(compact)
	default:
		p.fault("this setting is not understood")
	}
}

// keys reads "secret" or "[1]secret[2]secret".
func (p *lispersParser) keys(text string) {
	if !strings.Contains(text, "[") || isPlaceholder(text) {
		p.site.setKeys(p.line, object.Key{Secret: object.Secret(text)})
		return
	}
	if strings.Count(text, "[") > 8*maxSiteKeys {
		p.site.dropKeys(p.line, "it has too many keys")
		return
	}
	var keys []object.Key
	for part := range strings.SplitSeq(strings.TrimPrefix(text, "["), "[") {
		number, secret, closed := strings.Cut(part, "]")
		id, ok := decimal32(number)
		if !closed || !ok || id > 255 || text[0] != '[' {
			p.site.dropKeys(p.line, "expected each key behind an ID from 0 to 255 in brackets")
			return
		}
		keys = slices.DeleteFunc(keys, func(key object.Key) bool { return key.ID == int(id) })
		keys = append(keys, object.Key{ID: int(id), Secret: object.Secret(secret)})
	}
	p.site.setKeys(p.line, keys...)
}
