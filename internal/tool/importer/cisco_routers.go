package importer

import (
	"regexp"
	"strings"
)

// This file tells apart the routers of one file or log, and their configurations from other output.

var (
	// siteReport matches a heading of "show lisp site".
	siteReport = regexp.MustCompile(`(?i)^\s*(lisp site registration information|site name(:|\s+last\s))`)
	// listingStart matches the lines that a router prints above its configuration.
	listingStart = regexp.MustCompile(`^\s*(Building configuration|Current configuration ?:|!Command: show )`)
	// configResumes matches the lines that show a configuration to follow other output.
	configResumes = regexp.MustCompile(`^\s*(router lisp( \d+)?|feature lisp|(lisp site|site|hostname) \S+)\s*$`)
	// lineFilter matches the part of a show command that hides lines within a section.
	lineFilter = regexp.MustCompile(`(?i)\|\s*(i|in|inc\w*|e|ex|exc\w*|e?grep)\s`)
)

// ciscoRouter is one of the routers whose configuration the text has.
type ciscoRouter struct {
	name string
	// scopes holds the sites of each LISP process or VRF by name.
	scopes map[string]map[string]*ciscoSite
}

// ciscoSite is a site, and where it was configured.
type ciscoSite struct {
	*siteDraft
	router *ciscoRouter
	// keyText is the argument of its authentication-key.
	keyText string
	// block and listing are the parser's at the site's first line.
	block, listing int
}

// ciscoSiteName is what a site is known by on its router.
type ciscoSiteName struct{ scope, name string }

// ciscoSession is what the parser knows of the terminal session or the joined files.
type ciscoSession struct {
	router  *ciscoRouter
	routers map[string]*ciscoRouter
	// latest has the last site of each name, on any router.
	latest map[ciscoSiteName]*ciscoSite
	// prompt is that of the current line, if it has one.
	prompt string
	// listing is the line of the show command whose configuration is being read, or 0.
	listing int
	// relisted is the last listing that was reported for repeating a site.
	relisted int
	// block counts the "router lisp" and "lisp site" commands.
	block int
	// inOutput is set in output that is no configuration, and skipListing in one that is passed over.
	inOutput, skipListing bool
	// ended is set after the end of a configuration, and configuring after "configure terminal".
	ended, configuring bool
	// siteReportLine is where the output of "show lisp site" was seen.
	siteReportLine int
}

func (p *ciscoParser) newRouter(name string) {
	if len(p.routers) >= maxRouters {
		p.exceed(p.line, maxRouters, "routers, as told by their prompts and hostnames")
	}
	p.router = &ciscoRouter{name: name}
	p.routers[name] = p.router
	p.ended = false
}

// selectRouter goes to the router of that name. A log may start below its first prompt.
func (p *ciscoParser) selectRouter(name string) {
	switch {
	case p.routers[name] != nil:
		p.router = p.routers[name]
	case p.router.name == "":
		p.nameRouter(name)
	default:
		p.newRouter(name)
	}
}

func (p *ciscoParser) nameRouter(name string) {
	delete(p.routers, p.router.name)
	p.router.name = name
	p.routers[name] = p.router
}

func (p *ciscoParser) hostname(name string) {
	switch {
	case p.prompt != "":
		p.nameRouter(name)
	case p.listing > 0 && !p.ended:
		p.selectRouter(name)
	default:
		p.newRouter(name)
	}
	p.vrf = ""
}

// readPrompt follows a line that was typed, and reports whether it is a command of a configuration mode.
func (p *ciscoParser) readPrompt(command string) bool {
	name, mode, configures := strings.Cut(strings.TrimSpace(p.prompt[:len(p.prompt)-1]), "(")
	// A router shortens its name to make room for the mode.
	shortened := configures && len(p.prompt) >= 20 && strings.HasPrefix(p.router.name, name)
	before := p.router
	if !shortened {
		p.selectRouter(name)
	}
	if p.router != before {
		p.endSite()
	}
	p.listing = 0
	p.inOutput = false
	p.skipListing = false
	p.ended = false
	word, rest := cutWord(command)
	switch {
	case strings.HasSuffix(strings.TrimSpace(command), "?"): // help follows
		p.skipListing = true
		return false
	case !configures:
		p.endSite()
		p.outsideLISP = false
		p.underLISP = false
		p.vrf = ""
		p.execCommand(word, rest)
		return false
	case strings.EqualFold(word, "do"):
		p.execCommand(cutWord(rest))
		return false
	case abbreviates(word, "show", 2) && rest != "": // NX-OS needs no "do"
		p.execCommand(word, rest)
		return false
	case mode == "config)":
		p.site = nil
	case strings.Contains(mode, "router-lisp"):
		p.outsideLISP = false
	}
	return true
}

// execCommand decides how to read a command's output.
func (p *ciscoParser) execCommand(word, rest string) {
	subject, _ := cutWord(strings.ReplaceAll(rest, "|", " |"))
	if !abbreviates(word, "show", 2) {
		// Such a command may print a file, so its output is read like a new fragment.
		if abbreviates(word, "write", 2) && abbreviates(subject, "terminal", 1) || word == "more" {
			p.listing = p.line
		}
		return
	}
	saved := abbreviates(subject, "startup-config", 4) || abbreviates(subject, "configuration", 4)
	filtered := lineFilter.MatchString(rest)
	switch {
	case !saved && !abbreviates(subject, "running-config", 2):
		p.inOutput = true
	case (saved || filtered) && len(p.router.scopes) > 0:
		p.note(p.line, "this listing is passed over, since it may be older or less complete than what is above")
		p.skipListing = true
	default:
		p.listing = p.line
		if filtered {
			p.note(p.line, "this listing is filtered, so a site's restrictions may be missing from it")
		}
	}
}

// isOutput follows a line without a prompt, and reports whether it is no part of a configuration.
func (p *ciscoParser) isOutput(line string) bool {
	line = line[:min(len(line), detectWidth)]
	word, _ := cutWord(line)
	switch {
	case p.skipListing:
		return true
	case (word == "Site" || word == "LISP") && siteReport.MatchString(line):
		p.siteReportLine = p.line
		p.inOutput = true
		p.endSite()
	case (word == "Building" || word == "Current" || word == "!Command:") && listingStart.MatchString(line):
		p.inOutput = false
		p.ended = p.ended || p.listing == 0
		p.configuring = false
	case p.inOutput && configResumes.MatchString(line):
		p.inOutput = false
	}
	return p.inOutput
}

// startBlock is called for each command that starts LISP configuration from the global mode.
func (p *ciscoParser) startBlock() {
	p.block++
	if p.ended {
		p.newRouter("")
	}
}

// reopen returns the site if the current line continues it, or nil if it starts another of that name.
func (p *ciscoParser) reopen(site *ciscoSite) *ciscoSite {
	switch {
	case p.listing > 0 && p.listing != site.listing:
		if p.relisted != p.listing {
			p.note(p.listing, "this lists the router's sites again: each replaces what is above, and one it lacks is kept")
		}
		p.relisted = p.listing
		site.removed = true
		return nil
	case p.prompt == "" && !p.configuring && p.block != site.block && definesAnother(site, p.following):
		p.note(p.line, "the site has another key and its own prefixes here, so it is taken for another router's")
		p.newRouter("")
		return nil
	}
	return site
}

// amended returns the earlier site that a fragment changes or removes, or nil. An "end" or a repeated
// hostname starts another router, but a restriction that went to a new site there would be lost.
func (p *ciscoParser) amended(name ciscoSiteName, removes bool) *ciscoSite {
	site := p.latest[name]
	if site == nil || site.removed || p.prompt != "" {
		return nil
	}
	otherRouter := p.router.name != "" && p.router.name != site.router.name
	if otherRouter || !removes && !onlyAmends(p.following) {
		return nil
	}
	p.note(p.line, "this defines no site, so it is taken as a change to the earlier one of its name")
	return site
}

// onlyAmends reports whether text starts with the lines of a site that add neither a key nor a prefix.
func onlyAmends(text string) bool {
	for line := range strings.Lines(text) {
		word, _ := cutWord(line)
		cmd := ciscoCommand{word: strings.ToLower(word)}
		switch {
		case cmd.is("site", 2), cmd.is("lisp", 3), cmd.is("router", 3), cmd.is("end", 2):
			return true
		case strings.HasPrefix(cmd.word, "exit"):
			return true
		case word == "", word[0] == '!', cmd.word == "no", cmd.is("allowed-locator", 2), cmd.is("description", 1):
		default:
			return false
		}
	}
	return true
}

// definesAnother reports whether text starts with a whole site, whose key is not that of site.
func definesAnother(site *ciscoSite, text string) bool {
	var otherKey, hasPrefix bool
	for line := range strings.Lines(text[:min(len(text), 2048)]) {
		word, rest := cutWord(line)
		switch {
		case word == "no":
			return false
		case abbreviates(word, "authentication-key", 2):
			otherKey = site.keyText != "" && rest != site.keyText
		case strings.HasPrefix(word, "eid-"):
			hasPrefix = true
		case word == "site", word == "lisp", word == "router", strings.HasPrefix(word, "exit"):
			return otherKey && hasPrefix
		}
	}
	return otherKey && hasPrefix
}
