package importer

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// This file reads the configuration that Open Overlay Router has on OpenWrt, in the syntax of
// UCI. It turns each section into the confuseEntry that oor.conf would have in its place.

var (
	// uciStart matches the first line of a section, as the file has it or as "uci show" prints it.
	uciStart = regexp.MustCompile(`^\s*(?:config\s+['"]?|\w+\.[^.=\s]+=['"]?)` +
		`(?:daemon|lisp-site|ms_basic|ms-static-registered-site)\b`)
	uciShown = regexp.MustCompile(`^\w+\.[^.=\s]+(?:\.(\w+))?=`)
)

func startsUCISection(line string) bool {
	mayStart := strings.Contains(line, "site") || strings.Contains(line, "daemon") || strings.Contains(line, "ms_basic")
	return mayStart && uciStart.MatchString(line[:min(len(line), detectWidth)])
}

func isUCI(text string) bool {
	for line := range strings.Lines(text) {
		if startsUCISection(line) {
			return true
		}
	}
	return false
}

type uciParser struct {
	*oorParser
	section confuseEntry
	// named has the line of each section that has a name.
	named map[string]int
	// Static mappings wait for the end, since they may name RLOCs that come later.
	static      []confuseEntry
	rlocs, sets map[string]confuseEntry
}

func readUCI(oor *oorParser, text string) error {
	p := &uciParser{
		oorParser: oor,
		named:     map[string]int{},
		rlocs:     map[string]confuseEntry{},
		sets:      map[string]confuseEntry{},
	}
	for line := range p.lines(text) {
		problem := p.readLine(strings.TrimSpace(line))
		if problem != "" {
			return fmt.Errorf("line %d: %s", p.line, problem)
		}
	}
	p.endSection()
	for _, section := range p.static {
		if p.overLimit == nil {
			p.mapping(p.withLocators(section))
		}
	}
	return nil
}

// readLine returns what is wrong with the line, or "".
func (p *uciParser) readLine(line string) string {
	var words []string
	shown := uciShown.FindStringSubmatch(line[:min(len(line), detectWidth)])
	if shown != nil {
		line = line[len(shown[0]):]
		words = []string{"config"}
		if shown[1] != "" {
			words = []string{"option", shown[1]}
		}
	}
	words, closed := appendUCIWords(words, line)
	switch {
	case len(p.section.entries)+len(words) > maxSectionItems:
		return fmt.Sprintf("expected at most %d options and values in a section", maxSectionItems)
	case !closed:
		return "the quoted text does not end on this line"
	case len(words) == 0, words[0] == "package":
	case words[0] == "config" && (len(words) == 2 || len(words) == 3):
		return p.startSection(words[1], words[2:])
	case words[0] != "option" && words[0] != "list", len(words) < 2, p.section.name == "":
		return "expected config and a type, or below that option or list, a name and a value"
	case len(words) > 3 && shown == nil:
		return "expected one value; a value with spaces needs quotes"
	default:
		p.option(words[1], words[2:])
	}
	return ""
}

func (p *uciParser) startSection(kind string, names []string) string {
	p.endSection()
	p.section = confuseEntry{name: kind, line: p.line}
	if kind != "lisp-site" {
		return ""
	}
	for _, name := range names {
		if p.named[name] > 0 {
			return fmt.Sprintf("the section on line %d has the same name; join the two, or rename one", p.named[name])
		}
		p.countItems(p.line, 1)
		p.named[name] = p.line
	}
	return ""
}

func (p *uciParser) option(name string, values []string) {
	name = strings.ReplaceAll(name, "_", "-")
	if len(values) == 0 {
		values = []string{""}
	}
	for _, value := range values {
		// Numbers are decimal here, also after a zero.
		n, isNumber := decimal32(value)
		if isNumber && slices.Contains([]string{"iid", "ttl", "priority", "weight", "key-type"}, name) {
			value = fmt.Sprint(n)
		}
		token := confuseToken{kind: tokenText, text: value, line: p.line}
		p.section.entries = append(p.section.entries, confuseEntry{name: name, line: p.line, values: []confuseToken{token}})
	}
}

func (p *uciParser) endSection() {
	section := p.section
	p.section = confuseEntry{}
	switch section.name {
	case "":
		return
	case "ms-static-registered-site":
		p.static = append(p.static, section)
	case "rloc-address":
		p.rlocs[section.option("name").text()] = section
	case "rloc-set":
		p.sets[section.option("name").text()] = section
	case "daemon":
		p.operatingMode(section.option("operating-mode"))
		fallthrough
	case "ms_basic":
		p.unread.add(section.line)
		return
	default:
		p.topLevel(section)
		return
	}
	p.countItems(section.line, 1+len(section.entries)) // for the sections that are kept
}

// withLocators replaces a static mapping's rloc_set with the addresses in that set.
// A name that is not found yields an empty rloc-address, for which the mapping is left out.
func (p *uciParser) withLocators(section confuseEntry) confuseEntry {
	reference := section.option("rloc-set")
	section = section.without("rloc-set")
	for _, member := range p.sets[reference.text()].without("name").entries {
		rloc := p.rlocs[member.text()]
		p.countItems(section.line, 1+len(rloc.entries))
		rloc = rloc.without("name")
		rloc.name = "rloc-address"
		rloc.line = member.line
		section.entries = append(section.entries, rloc)
		if p.overLimit != nil {
			break
		}
	}
	return section
}

// appendUCIWords splits a line as a shell does, and reports whether its quotes are closed.
func appendUCIWords(words []string, line string) (_ []string, closed bool) {
	var word []byte
	var quote byte
	inWord := false
	for i := 0; i < len(line) && len(words) <= maxSectionItems; i++ {
		c := line[i]
		switch {
		case c == '\\' && quote != '\'' && i+1 < len(line):
			i++
			word = append(word, line[i])
		case quote != 0 && c == quote:
			quote = 0
		case quote != 0:
			word = append(word, c)
		case c == '\'' || c == '"':
			quote = c
		case c == ' ' || c == '\t' || c == '#':
			if inWord {
				words = append(words, string(word))
			}
			if c == '#' {
				return words, true
			}
			word = word[:0]
			inWord = false
			continue
		default:
			word = append(word, c)
		}
		inWord = true
	}
	if inWord {
		words = append(words, string(word))
	}
	return words, quote == 0
}
