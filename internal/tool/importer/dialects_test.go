package importer

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/files"
)

const (
	siteA     = "router lisp\n site A\n  authentication-key s3cret\n  eid-prefix 192.0.2.0/24\n"
	resultA   = "A 0:s3cret 192.0.2.0/24"
	lispersA  = "lisp site {\n site-name = A\n authentication-key = s3cret\n allowed-prefix {\n  eid-prefix = 192.0.2.0/24\n"
	oorOpen   = "lisp-site { eid-prefix = 192.0.2.0/24\n"
	oorResult = "site-192.0.2.0-24 "
)

// dialectCases separate the expected sites, and the notes, with "|".
var dialectCases = map[string]struct{ text, sites, notes string }{
	"typed at prompts":     {text: "r1#conf t\nr1(config)#ROU lisp\nr1(config-router-lisp)#sit A\nr1(config-router-lisp-site)#auth s3cret\nr1(config-router-lisp-site)#eid-p i 5 192.0.2.0 255.255.255.0 acc\nr1(config-router-lisp-site)#end\n", sites: "A 0:s3cret [5]192.0.2.0/24+"},
	"refused command":      {siteA + "eid-prefix 0.0.0.0/0\n      ^\n% Invalid input detected at '^' marker.\n", resultA, "5 refused"},
	"pager":                {text: siteA + " --More-- \b\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\b\b  allowed-locator 192.0.2.1\n\x1b[7m--More--\x1b[m  allowed-locator 192.0.2.3\b2\n", sites: resultA + " @192.0.2.1 @192.0.2.2"},
	"log message":          {siteA + "*Mar  1 00:01:02: %SYS-5-CONFIG_I: Configured\n  allowed-locator 192.0.2.1\n", resultA + " @192.0.2.1", "5" + unreadNote},
	"banner":               {text: "banner motd ^C\nrouter lisp\n site B\n^C\nbanner login #hi#\n" + siteA, sites: resultA},
	"endless banner":       {siteA + "banner motd $\nsite B\n", resultA, "5 never ends"},
	"mode by keyword":      {siteA + "  int Gi0\n  description uplink\n", resultA, "5" + unreadNote},
	"unknown outer mode":   {siteA + "template x\n description y\n authentication-key s3cret2\n", resultA, "5" + unreadNote + "|7 no site"},
	"stray restriction":    {siteA + "stie\n  allowed-locator 192.0.2.1\n", resultA + " disabled", "5" + unreadNote + "|6 no site|6 disabled"},
	"after the end":        {siteA + "end\nsite B\n", resultA, "6 outside router lisp"},
	"reopened":             {text: siteA + "exit\nsite B\nsite A\nno eid-prefix 192.0.2.0/24\neid-prefix ::/0 accept\neid-prefix ::/0\nauth 7 0822455D0A16\nno site B\n", sites: "A 0:cisco ::/0"},
	"key removed":          {siteA + "no auth\n", "A 192.0.2.0/24 disabled", "5 removed"},
	"process removed":      {text: siteA + "no router lisp\n"},
	"two processes":        {siteA + "router lisp 2\nsite A\nauth k\neid-prefix 192.0.2.0/24\n", resultA + "|A-2 0:k disabled", "6 one table|6 named A-2|6 no prefix|8 already has it"},
	"bad locator":          {siteA + "  allowed-locator s3cret\n", resultA + " disabled", "5 not an IP address"},
	"unknown restriction":  {siteA + "  allowed-locator-set s3cret\n", resultA + " disabled", "5 may restrict"},
	"wrapped key":          {siteA + "  s3cret\n", resultA, "5 not understood"},
	"unreadable prefixes":  {siteA + "eid-p instance-id x ::/0\neid-p 10.0.0.0 255.0.255.0\neid-p ::/0 s3cret\neid-p ::ffff:10.0.0.0/8\n", resultA, "5 left out|6 left out|7 left out|8 left out"},
	"unreadable removal":   {siteA + "no eid-p 192.0.2/24\n", resultA + " disabled", "5 to remove"},
	"damaged type 7":       {siteA + "auth 7 s3cret\n", "A 192.0.2.0/24 disabled", "5 damaged"},
	"blanked key":          {siteA + "auth <removed>\n", "A 192.0.2.0/24 disabled", "5 blanked"},
	"oor quoting":          {text: oorOpen + `/* key = x */ KEY="a#\x41\101\"" // c` + "\niid=010 iid=0x0 Proxy-Reply=ON}", sites: oorResult + `0:a#AA" 192.0.2.0/24 proxy`},
	"oor single quotes":    {text: oorOpen + `key='a\n\'${b}'}`, sites: oorResult + `0:a\n'${b} 192.0.2.0/24`},
	"oor environment":      {oorOpen + `key="${s3cret}"}`, oorResult + "192.0.2.0/24 disabled", "2 environment"},
	"oor unknown option":   {oorOpen + "key=k s3cret=1}", oorResult + "0:k 192.0.2.0/24 disabled", "2 not understood"},
	"oor bad instance":     {text: oorOpen + "key=k iid=-1}", notes: "1 left out"},
	"oor overlap":          {oorOpen + "key=k}\nlisp-site{eid-prefix=192.0.2.128/25 key=j}", oorResult + "0:k 192.0.2.0/24", "3 earlier site on line 1"},
	"lispers cut short":    {lispersA + "}\n", resultA + " disabled", "1 closing brace"},
	"lispers signature":    {lispersA + "require-signature = yes\n}\n}\n", resultA + " disabled", "6 require-signature"},
	"lispers group":        {lispersA + "group-prefix = 224.0.0.0/4\n}\n}\n", "A 0:s3cret disabled", "1 no prefix|6 multicast"},
	"lispers wildcard":     {lispersA + "instance-id = *\n}\n}\n", "A 0:s3cret disabled", "1 no prefix|6 wildcard"},
	"lispers typing error": {lispersA + "}\nallowed-prefix {\ninstance-id = 1\neid-prefx = ::/9\n}\n}\n", resultA + " disabled", "7 no eid-prefix|9 not understood"},
	"lispers empty rloc":   {lispersA + "}\nallowed-rloc {\n}\n}\n", resultA + " disabled", "7 not an IP address"},
	"lispers same name":    {lispersA + "}\n}\n" + lispersA + "instance-id = 2\n}\n}\n", resultA, "8 has its name"},
	"lispers blanks":       {text: lispersA + "}\nAuthentication-Key = a b=#c\n}\n", sites: "A 0:ab=#c 192.0.2.0/24"},
}

func TestDialects(t *testing.T) {
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == '|' }) }
	for name, c := range dialectCases {
		t.Run(name, func(t *testing.T) { outcome{split(c.sites), split(c.notes)}.check(t, []byte(c.text)) })
	}
}

func TestDialectErrors(t *testing.T) {
	for text, want := range map[string]string{
		"s3cret\n":                          "found no site configuration",
		oorOpen + "key = \"s3cret\n}":       "line 2: the quoted text never ends",
		oorOpen + "key = a s3cret }":        "line 2: expected \"=\"",
		oorOpen + "key = s3cret":            "end of the file",
		oorOpen + strings.Repeat("a{", 1e5): "at most 8 sections",
	} {
		if _, err := readText([]byte(text), Options{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%.50q: got %v, want %q", text, err, want)
		}
	}
}

func TestNotesAreBounded(t *testing.T) {
	r := importRaw(t, []byte(siteA+strings.Repeat("  site-id 1\n", maxNotes+5)))
	if last := r.Notes[len(r.Notes)-1]; len(r.Notes) != maxNotes+1 || !strings.HasPrefix(last.Message, "5 more") {
		t.Errorf("got %d notes, the last %v", len(r.Notes), last)
	}
}

func fuzzDialect(f *testing.F, syntax string) {
	for name := range sampleOutcomes {
		f.Add(sampleFile(f, name))
	}
	for _, c := range dialectCases {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := files.Decode(raw)
		if err != nil {
			return
		}
		r, err := readText(text, Options{Syntax: syntax})
		if err != nil {
			return
		}
		validServer(t, r)
		for _, n := range r.Notes {
			if n.Line < 1 || n.Line > 1+strings.Count(string(text), "\n") || strings.ContainsFunc(n.Message, func(r rune) bool { return r < ' ' }) {
				t.Errorf("bad note %q on line %d", n.Message, n.Line)
			}
		}
	})
}

func FuzzCisco(f *testing.F)   { fuzzDialect(f, "cisco") }
func FuzzOOR(f *testing.F)     { fuzzDialect(f, "oor") }
func FuzzLispers(f *testing.F) { fuzzDialect(f, "lispers") }

func BenchmarkDialects(b *testing.B) {
	for syntax, format := range map[string]string{
		"cisco":   "site s%d\n authentication-key k\n eid-prefix instance-id %[1]d 192.0.2.0/24\n",
		"oor":     "lisp-site {\n iid = %d\n key = k\n eid-prefix = 192.0.2.0/24\n}\n",
		"lispers": "lisp site {\n site-name = s%d\n authentication-key = k\n allowed-prefix {\n instance-id = %[1]d\n eid-prefix = 192.0.2.0/24\n}\n}\n",
	} {
		for _, sites := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(syntax, "/", sites), func(b *testing.B) {
				var text []byte
				for i := range sites {
					text = fmt.Appendf(text, format, i)
				}
				for b.Loop() {
					if r, err := readText(text, Options{}); err != nil || len(r.Sites) != sites {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
