package importer

import (
	"encoding/hex"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// type7Pad is the published constant that type 7 passwords are XORed with.
const type7Pad = "dsfd;kfoA,.iyewrkldJKDHSUBsgvca69834ncxv9873254k;fg87"

var (
	// mayRestrict matches unknown commands that might limit a site. A terminal
	// shows "$" in place of the start of a long line, which could be any command.
	mayRestrict = regexp.MustCompile(`^\$|^al|allow|permit|deny|locat|rloc|limit|max|filter|restrict|` +
		`require|shut|disable|access|acl|polic|auth`)
	hashOption = regexp.MustCompile(`(?i)\s(hash-function\s+\S+|sha[12])$`)
)

// siteCommand handles a command of the site mode, and reports whether it is one.
func (p *ciscoParser) siteCommand(cmd ciscoCommand) bool {
	var apply func(ciscoCommand)
	switch {
	case cmd.is("description", 1):
		if p.site == nil {
			return false
		}
		apply = p.description
	case cmd.is("authentication-key", 2):
		apply = p.key
	case cmd.is("eid-prefix", 2), cmd.is("eid-record", 2):
		apply = p.eidPrefix
	case cmd.is("allowed-locator", 2), cmd.word == "allowed-locators":
		apply = p.allowedLocators
	case cmd.is("allow-locator-default-etr", 6):
		apply = func(ciscoCommand) { p.note(p.line, "allow-locator-default-etr is not imported") }
	case cmd.is("site-id", 5) && p.site != nil:
		apply = func(ciscoCommand) { p.noteNumber("site ID", cmd.rest) }
	default:
		return false
	}
	if p.site == nil {
		p.note(p.line, "this command of a site stands in no site, and is not imported")
		if p.previousSite != nil && cmd.is("allowed-locator", 2) {
			p.previousSite.disable(p.line, "this allowed-locator may be meant for it")
		}
		return true
	}
	apply(cmd)
	return true
}

func (p *ciscoParser) unknownInSite(cmd ciscoCommand) {
	restricts := mayRestrict.MatchString(cmd.word[:min(len(cmd.word), detectWidth)])
	if cmd.negated {
		restricts = !cmd.is("shutdown", 4) // any other "no" may take something away
	}
	if restricts {
		p.site.disable(p.line, "this command is not understood and may restrict it")
		return
	}
	p.note(p.line, "this command is not understood, and is not imported")
}

func (p *ciscoParser) noteNumber(what, text string) {
	if _, err := strconv.ParseUint(text, 10, 64); err == nil {
		what += " " + text
	}
	p.note(p.line, "%s is not imported", what)
}

func (p *ciscoParser) description(cmd ciscoCommand) {
	if cmd.negated {
		cmd.rest = ""
	}
	p.site.describe(p.line, cmd.rest)
}

func (p *ciscoParser) key(cmd ciscoCommand) {
	if cmd.negated {
		p.site.dropKeys(p.line, "its key is removed")
		return
	}
	if p.site.keyText != "" && p.site.keyText != cmd.rest && p.site.block != p.block && p.prompt == "" {
		p.note(p.line, "this key replaces the site's earlier one; if they are two routers', give each its hostname")
	}
	p.site.keyText = cmd.rest
	kind, secret := cutWord(cmd.rest)
	if len(kind) != 1 || kind[0] < '0' || kind[0] > '9' {
		kind = "0" // plain text
		secret = cmd.rest
	}
	var at []int
	if strings.ContainsAny(secret, " \t") {
		at = hashOption.FindStringIndex(secret)
	}
	if at != nil {
		secret = strings.TrimSpace(secret[:at[0]])
		p.note(p.line, "the choice of hash function is not imported; the key works with SHA-1 and SHA-256")
	}
	switch {
	case secret != "" && isPlaceholder(secret):
		p.site.dropKeys(p.line, whyNoKey(secret))
	case kind == "0":
		_, more := cutWord(secret)
		if more != "" || strings.HasPrefix(secret, `"`) {
			p.note(p.line, "the key is taken to the end of the line, with its spaces and quotes")
		}
		p.site.setKeys(p.line, object.Key{Secret: object.Secret(secret)})
	case kind == "7":
		plain, ok := decodeType7(secret)
		if ok {
			p.site.setKeys(p.line, object.Key{Secret: plain})
		} else {
			p.site.dropKeys(p.line, "its type 7 key is damaged")
		}
	default:
		p.site.dropKeys(p.line, "its key is encrypted (type "+kind+") and only the router can read it")
	}
}

// decodeType7 reads two decimal digits of offset into the pad, then hexadecimal bytes.
func decodeType7(text string) (object.Secret, bool) {
	if len(text) < 4 {
		return "", false
	}
	offset, ok := decimal32(text[:2])
	plain, err := hex.DecodeString(text[2:])
	if !ok || err != nil || int(offset) >= len(type7Pad) {
		return "", false
	}
	for i := range plain {
		plain[i] ^= type7Pad[(int(offset)+i)%len(type7Pad)]
		if plain[i] < ' ' {
			return "", false
		}
	}
	return object.Secret(plain), true
}

// arguments returns the words before a comment.
func (c ciscoCommand) arguments() []string {
	text, _, _ := strings.Cut(c.rest, "!")
	return strings.Fields(text)
}

func (p *ciscoParser) allowedLocators(cmd ciscoCommand) {
	words := cmd.arguments()
	if !cmd.negated {
		if len(words) == 0 {
			p.site.disable(p.line, "allowed-locator has no address")
		}
		for _, word := range words {
			p.site.allowLocator(p.line, word)
		}
		return
	}
	if len(words) == 0 {
		p.site.locators = nil
	}
	for _, word := range words {
		addr, err := netip.ParseAddr(word)
		if err == nil {
			delete(p.site.locators, addr.Unmap())
		} else {
			p.site.disable(p.line, "the locator to remove is not an IP address")
		}
	}
	if len(p.site.locators) == 0 {
		p.note(p.line, "no allowed locator is left, so any locator may register unless a later line names one")
	}
}

func (p *ciscoParser) eidPrefix(cmd ciscoCommand) {
	prefix, ok := p.prefixArguments(cmd.arguments())
	switch {
	case !ok && cmd.negated:
		p.site.disable(p.line, "the prefix to remove is not understood")
	case !ok:
		p.note(p.line, "the prefix, its instance ID or an option is not understood; the prefix is left out")
	case !cmd.negated:
		p.site.addPrefix(prefix)
	case !p.site.prefixes.remove(prefix.eid):
		p.note(p.line, "the site has no prefix %s to remove", prefix.eid)
	}
}

// prefixArguments takes the options in any order, since NX-OS differs from IOS.
func (p *ciscoParser) prefixArguments(words []string) (prefix draftPrefix, ok bool) {
	var text, instanceText string
	for i := 0; i < len(words); i++ {
		word := words[i]
		next := ""
		if i+1 < len(words) {
			next = words[i+1]
		}
		length, isMask := maskLength(next)
		switch {
		case abbreviates(word, "instance-id", 1) && instanceText == "" && next != "":
			instanceText = next
			i++
		case abbreviates(word, "route-tag", 1) && next != "":
			p.noteNumber("route tag", next)
			i++
		case abbreviates(word, "accept-more-specifics", 1):
			prefix.moreSpecifics = true
		case text != "":
			return prefix, false
		case abbreviates(word, "any-mac", 2):
			text = "00:00:00:00:00:00/0"
			prefix.moreSpecifics = true
			p.note(p.line, "any-mac becomes %s with more-specifics", text)
		case isMask && !strings.ContainsAny(word, ":/"):
			text = word + "/" + strconv.Itoa(length)
			i++
		default:
			text = word
		}
	}
	instance, ok := decimal32(instanceText)
	if !ok && instanceText != "" {
		return prefix, false
	}
	prefix.line = p.line
	prefix.eid, ok = p.readPrefix(p.line, text, instance)
	// A router refuses an IP prefix without a length, which is likely a cut line.
	return prefix, ok && (strings.Contains(text, "/") || prefix.eid.Family() == lisp.MAC)
}
