package importer

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
)

const (
	otherA       = "router lisp\n site A\n  authentication-key s3cret2\n  eid-prefix 10.0.0.0/8\n"
	otherResultA = "A-2 0:s3cret2 10.0.0.0/8"
	sitesHeader  = "name,prefix,secret\n"
	uciA         = "config lisp-site\n option eid_prefix 192.0.2.0/24\n"
)

// expect imports text. Its sites and notes are separated by "|", as in dialectCases.
func expect(t *testing.T, text, sites, notes string) {
	t.Helper()
	split := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == '|' }) }
	outcome{split(sites), split(notes)}.check(t, []byte(text))
	if t.Failed() {
		t.Fatalf("in:\n%s", text)
	}
}

func expectError(t *testing.T, text, want string) {
	t.Helper()
	_, err := readText([]byte(text), Options{})
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
		t.Errorf("%.200q gives %.300v, want %q", text, err, want)
	}
}

func TestRoutersOfOneFileStayApart(t *testing.T) {
	const both = resultA + "|" + otherResultA
	expect(t, siteA+"hostname b\n"+otherA, both, "5"+unreadNote+"|7 one table|7 named A-2")
	expect(t, siteA+"end\n"+otherA, both, "7 one table|7 named A-2")
	expect(t, "a#sh run\n"+siteA+"b#sh run\n"+otherA, both, "8 one table|8 named A-2")
	expect(t, siteA+otherA, both, "6 another router's|6 one table|6 named A-2")
	expect(t, siteA+"end\n"+siteA, resultA, "7 one table|7 imported once")
	expect(t, siteA+"end\n"+otherA+"no router lisp\n", resultA, "7 one table")

	// These go on with the same router.
	expect(t, siteA+"end\nconf t\nrouter lisp\n site A\n  eid-prefix 10.0.0.0/8\n", resultA+" 10.0.0.0/8", "")
	expect(t, siteA+"router lisp\n site A\n  authentication-key s3cret2\n", "A 0:s3cret2 192.0.2.0/24", "7 replaces")
	expect(t, "a#sh run\n"+siteA+"a#sh run\n"+otherA, "A 0:s3cret2 10.0.0.0/8", "6 again")
	expect(t, "a#sh run\n"+siteA+"a#sh start\n"+otherA, resultA, "6 passed over")
}

func TestFragmentChangesTheEarlierSite(t *testing.T) {
	const restriction = "router lisp\n site A\n  allowed-locator 198.51.100.1\n"
	const restricted = resultA + " @198.51.100.1"
	expect(t, siteA+"end\n"+restriction+"end\n", restricted, "7 a change")
	expect(t, "hostname a\n"+siteA+"hostname a\n"+restriction, restricted, "1"+unreadNote+"|8 a change")
	expect(t, siteA+"  eid-prefix 10.0.0.0/8\nend\nrouter lisp\n site A\n  no eid-prefix 10.0.0.0/8\n",
		resultA, "8 a change")
	expect(t, otherA+"end\nrouter lisp\n no site A\n"+siteA, resultA, "7 a change|9 one table")

	// These are another router's.
	expect(t, siteA+"hostname b\nrouter lisp\n no site A\n", resultA, "5"+unreadNote+"|7 no such site")
	expect(t, siteA+"end\nrouter lisp\n site A\n  eid-prefix 10.0.0.0/8\n",
		resultA+"|A-2 10.0.0.0/8 disabled", "7 one table|7 named A-2|7 no key")
}

func TestTooManyRoutersAreNamedAsSuch(t *testing.T) {
	var text strings.Builder
	for i := range maxRouters + 1 {
		fmt.Fprintf(&text, "r%d#\n", i)
	}
	expectError(t, siteA+text.String(), "250000 routers")
}

func TestFilesAreJoined(t *testing.T) {
	var batch Batch
	for i, text := range []string{siteA, otherA, sitesHeader + "B,10.0.0.0/8,s3cret"} {
		if err := batch.Add([]byte(text), Options{File: fmt.Sprint("f", i)}); err != nil {
			t.Fatal(err)
		}
	}
	r := batch.Finish()
	var places []string
	for _, n := range r.Notes {
		places = append(places, fmt.Sprint(n.File, ":", n.Line))
	}
	if !slices.Equal(summarize(r), []string{resultA, otherResultA, "B 0:s3cret disabled"}) ||
		!slices.Equal(places, []string{"f1:2", "f2:2", "f2:2"}) {
		t.Errorf("got %q and %v", summarize(r), r.Notes)
	}
}

func TestLeavingASubmodeStaysInLISP(t *testing.T) {
	for _, submode := range []string{"dynamic-eid d", "locator-set s", "extranet e", "of-a-later-release x"} {
		for _, exit := range []string{"exit", "ex", "quit", "exit-" + submode[:7], "!"} {
			text := "router lisp\n " + submode + "\n  x y\n  " + exit + "\n" + strings.TrimPrefix(siteA, "router lisp\n")
			flat := strings.NewReplacer("\n  ", "\n", "\n ", "\n").Replace(text)
			for _, form := range []string{text, flat} {
				if got := summarize(importRaw(t, []byte(form))); !slices.Equal(got, []string{resultA}) {
					t.Errorf("%q gives %q", form, got)
				}
			}
		}
	}
	expect(t, "router lisp\nexit\nsite B\n", "", "3 outside router lisp")
}

func TestDroppedCommandsAreNamed(t *testing.T) {
	expect(t, siteA+" extranet e\n  eid-record-provider instance-id 1\n   10.0.0.0/8\n", resultA, "5 extranet")
	expect(t, siteA+" ipv4 alt-vrf v\n map-server nmr non-site-ttl 5\n no ipv6 map-server\n novel s3cret\n ipv4 etr\n",
		resultA, "5 alt-vrf|6 map-server|7 no map-server|8 may change|9"+unreadNote)
	expect(t, siteA+"end\nip lisp nmr-ttl 5\n", resultA, "6 nmr-ttl")
	expect(t, siteA+"  allowed-locator 192.0.2.0 255.255.255.0\n", resultA+" @192.0.2.0 disabled", "5 not an IP address")
}

func TestTerminalLogs(t *testing.T) {
	const report = "LISP Site Registration Information\nSite name: A\nDescription: x\n  EID-prefix: 192.0.2.0/24\n"
	expect(t, "r#show run | s lisp\n"+siteA+"r#show lisp site detail\n"+report+"r#show x\nsite of y\n", resultA, "")
	expect(t, report+siteA+report, resultA, "")
	expect(t, "r#show run | inc lisp|site|key|eid\n"+siteA, resultA, "1 filtered")
	expect(t, siteA+"r(config-router-lisp-site)#auth ?\n  LINE  The key\nr(config-router-lisp-site)#do sh x\nsite y z\n", resultA, "")
	expect(t, siteA+"r(config-router-lisp-site)#eid-p ::/0\n% It conflicts\n", resultA+" ::/0 disabled", "5 may have refused")
	expect(t, "[10:00:01] "+strings.ReplaceAll(siteA, "\n", "\n[10:00:02.5] "), resultA, "")
	expect(t, siteA+"---(more 45%)---  allowed-locator 192.0.2.1\n", resultA+" @192.0.2.1", "")
	expect(t, "root@ms:~# cat oor.conf\n"+oorOpen+"key = k }\nroot@ms:~# ", oorResult+"0:k 192.0.2.0/24", "")
	expectError(t, "r#show lisp site\n"+report, "running configuration")
	expectError(t, report, "running configuration")
}

func TestWrappedConfigurations(t *testing.T) {
	const rest = "  site-id 1\n"
	quoted, _ := json.Marshal(strings.ReplaceAll(siteA+rest, "\n", "\r\n"))
	lines, _ := json.Marshal(strings.Split(siteA+rest, "\n"))
	const inText = " line 5 of the text that starts here: site ID"
	for text, note := range map[string]string{
		"nodes:\n- config: " + string(quoted):                                 "2" + inText,
		"nodes:\n- config: " + string(lines):                                  "2" + inText,
		"a: '" + strings.ReplaceAll(siteA+rest, "\n", "\n\n  ") + "'":         "1" + inText,
		"a: b\nc: |\n  " + strings.ReplaceAll(siteA+rest, "\n", "\n  "):       "7 site ID",
		"[" + string(quoted) + "]":                                            "1" + inText,
		"r1 | SUCCESS => {\n\t\"stdout_lines\": [" + string(lines) + "]\n}\n": "2" + inText,
	} {
		expect(t, text, resultA, note)
	}
	text := fmt.Sprintf("{\"a\": %q,\n\"b\": %q,\n\"c\": %q}", siteA, otherA, oorOpen+"iid=1 key=k}")
	r, err := readText([]byte(text), Options{ParseOwn: parseOwn})
	if err != nil || !slices.Equal(summarize(r), []string{resultA, otherResultA, "site-1-192.0.2.0-24 0:k [1]192.0.2.0/24"}) {
		t.Errorf("got %+v, %v", r, err)
	}
	expect(t, siteA+fmt.Sprintf("event %q\n", otherA), resultA, "5 escaped line ends")
}

func parseOwn(text []byte) (object.Set, error) { return config.ParseObjects(text, "") }

func TestUCI(t *testing.T) {
	expect(t, uciA+" option 'key' 'a b'\\''#'\"c\" # d\n option iid 010\n option proxy_reply on\n",
		"site-10-192.0.2.0-24 0:a b'#c [10]192.0.2.0/24 proxy", "")
	expect(t, "oor.@lisp-site[0]=lisp-site\noor.@lisp-site[0].eid_prefix='192.0.2.0/24'\noor.@lisp-site[0].key='k'\n",
		oorResult+"0:k 192.0.2.0/24", "")
	expect(t, uciA+" option key k\n option s3cret 1\n", oorResult+"0:k 192.0.2.0/24 disabled", "4 not understood")
	expect(t, uciA+" option key k\nconfig lisp-site\n option eid_prefix 192.0.2.0/25\n option key j\n",
		oorResult+"0:k 192.0.2.0/24|site-192.0.2.0-25 0:j 192.0.2.0/25", "4 overlaps")
	const static = "config ms-static-registered-site\n option eid_prefix 10.0.0.0/8\n option rloc_set s\n" +
		"config rloc-set\n option name s\n list rloc_name r\n"
	expect(t, static+"config rloc-address\n option name r\n option address 192.0.2.9\n option priority 2\n option weight 5\n",
		"mapping 10.0.0.0/8 10m 192.0.2.9,2,5", "1 as a static mapping")
	expect(t, static, "", "6 left out")
	expectError(t, uciA+" option key 's3cret\n", "line 3: the quoted text")
	expectError(t, uciA+" option key a s3cret\n", "line 3: expected one value")
}

func TestPrecedenceOfOtherServers(t *testing.T) {
	const static = oorOpen + "key=k}\nms-static-registered-site { eid-prefix = %s rloc-address { address=10.0.0.1 priority=1 weight=1 }}"
	for prefix, notes := range map[string]string{
		"192.0.2.0/24": "3 as a static|3 will override",
		"192.0.2.0/25": "3 as a static|3 will override",
		"192.0.0.0/16": "1 inside the static mapping|3 as a static",
	} {
		expect(t, fmt.Sprintf(static, prefix), oorResult+"0:k 192.0.2.0/24|mapping "+prefix+" 10m 10.0.0.1,1,1", notes)
	}
	const siteB = "lisp site {\nsite-name = B\nauthentication-key = k\nallowed-prefix {\n"
	expect(t, lispersA+"}\n}\n"+siteB+"eid-prefix = 192.0.2.0/24\n}\n}\n",
		"A 0:s3cret disabled|B 0:k 192.0.2.0/24", "1 no prefix|5 later site on line 8")
	expect(t, siteB+"accept-more-specifics = yes\n}\n}\n", "B 0:k 0.0.0.0/0+ ::/0+", "4 whole of instance 0")
}

func TestMasksAndLengths(t *testing.T) {
	for _, form := range []string{
		"%s\n10.1.0.0 255.255.0.0", "%s\n10.1.0.0/255.255.0.0", "%s\n10.1.0.0 0.0.255.255", "%s\n10.1.0.0 / 16",
		"%s\n10.1.0.0 /16", "%s\n10.1.0.0 mask 255.255.0.0", "%s\n10.1.0.0 16", "%s\n10.1.2.3/16",
		"%s,Length\n10.1.0.0,16", "%s,Subnet Mask\n10.1.0.0,255.255.0.0", "%s,Wildcard\n10.1.0.0,0.0.255.255",
		"%s,%[1]s length\n10.1.0.0,/16", "%[1]s mask,%[1]s\n16.0,10.1.0.0", "%s,bits\n10.1.0.0/16,16",
		"%s,Mask (CIDR)\n10.1.0.0,16", "%s,%[1]s length [bits]\n10.1.0.0,16", "%s,Length in bits\n10.1.0.0,16",
		"%s,plen\n10.1.0.0,16", "%s,Slash\n10.1.0.0,16", "%s,%[1]s (length)\n10.1.0.0,16",
	} {
		for column, want := range map[string]string{
			"prefix":        `name,secret,|a,k,|"eid":"10.1.0.0/16"}`,
			"allowed rlocs": `name,secret,prefix,|a,k,::/0,|"allowed_rlocs":["10.1.0.0/16"]`,
			"rloc":          `name,|a,|"rlocs":["10.1.0.0/16"]`,
			"source eids":   `name,rloc,|a,::1,|"source_eids":["10.1.0.0/16"]`,
			"eid":           `action,|drop,|"eid":"10.1.0.0/16"`,
		} {
			parts := strings.Split(want, "|")
			text := parts[0] + strings.Replace(fmt.Sprintf(form, column), "\n", "\n"+parts[1], 1)
			r, err := readText([]byte(text), Options{})
			if got, _ := json.Marshal(r); err != nil || !strings.Contains(string(got), parts[2]) {
				t.Errorf("%q gives %s, %v", text, got, err)
			}
		}
	}
	expect(t, sitesHeader+"a,10.1.0.0 255.255.0.0 10.2.0.1 0.0.0.0 0.0.0.0 0.0.0.0,k", "a 0:k 10.1.0.0/16 10.2.0.1/32 0.0.0.0/0", "")
	expect(t, "name,network,CIDR,secret\na,10.1.0.0,16,k", "a 0:k 10.1.0.0/16", "")
	expect(t, sitesHeader+"a,10.1.0.0,k", "a 0:k 10.1.0.0/32", "2 one host")
	for cell, want := range map[string]string{
		"10.0.0.0 255.0.255.0":    "not contiguous",
		"10.0.0.0/8 255.255.0.0":  "two different lengths",
		"10.0.0.1 192.0.0.0":      "a mask or an address",
		"0.0.0.0 255.255.255.255": "one address or all",
		"255.255.0.0":             "an address before",
		"2001:db8:: 255.255.0.0":  "only IPv4",
	} {
		expectError(t, sitesHeader+"a,"+cell+",s3cret", want)
	}
	expectError(t, "name,prefix,secret,Maske\na,10.1.0.0,s3cret,255.255.0.0", "seems to hold masks")
	expectError(t, "name,prefix,rloc,secret,mask\na,10.1.0.0,10.2.0.0,s3cret,16", "several columns")
}

func TestPlaceholdersNeverBecomeKeys(t *testing.T) {
	for _, secret := range []string{
		"N/A", "tbd", "-", "?", "#NAME?", "#N/A", "#DIV/0!", "#BEZUG!", "Err:502", "********", "ab****", "xxxx", "NULL",
		"<SECRET>", "<secret hidden>", "[redacted]", "not set", "—", "FIXME", "to be confirmed", "TBD (Bob)", "ab●●●",
	} {
		for _, text := range []string{
			strings.Replace(siteA, "s3cret", secret, 1),
			strings.Replace(siteA, "s3cret", "0 "+secret, 1),
			strings.Replace(lispersA, "s3cret", secret, 1) + "}\n}\n",
			oorOpen + "key = " + secret + "\n}",
			oorOpen + "key = '" + secret + "' }",
			uciA + "option key '" + secret + "'",
			sitesHeader + "A,192.0.2.0/24," + secret,
			"sites:\n- {name: A, prefixes: [{eid: 192.0.2.0/24}], keys: [{secret: '" + secret + "'}]}",
		} {
			r, err := readText([]byte(text), Options{ParseOwn: parseOwn})
			if err != nil || !strings.HasSuffix(summarize(r)[0], " 192.0.2.0/24 disabled") || len(r.Sites[0].Keys) > 0 ||
				len(r.Notes) != 1 || !strings.Contains(r.Notes[0].Message, "placeholder") {
				t.Errorf("%q gives %+v, %v", text, r, err)
			}
		}
	}
	for _, secret := range []string{"#Tr0ub4dor!", "!@#$%^&*", "banana", "a*b*c", "007", "x"} {
		expect(t, sitesHeader+"A,::/0,"+secret, "A 0:"+secret+" ::/0", "")
	}
	expect(t, sitesHeader+"A,::/0,k\nA,::/0,-", "A 0:k ::/0", "3 only its other keys")
	for _, secret := range []string{"changeme", "0", "FALSE"} {
		expect(t, sitesHeader+"A,::/0,"+secret, "A 0:"+secret+" ::/0", "2 easy to guess")
	}
}

func TestCSVKeepsThePromisesOfEverySyntax(t *testing.T) {
	expect(t, sitesHeader+"a,10.0.0.0/8,\nb,,k\nc,10.0.0.0/8 10.1.0.1/16,k\nd & e,::/0,7 0822455D0A16\n",
		"a 10.0.0.0/8 disabled|b 0:k disabled|c 0:k 10.1.0.0/16|d-e ::/0 disabled",
		"2 no key|3 no prefix|4 host bits|4 already has it|4 overlaps|5 named d-e|5 encrypted")
	expectError(t, sitesHeader+"#REF!,10.0.0.0/8,s3cret", "expected a name")
	expectError(t, "name,rloc\na,192.0.2.1\nb,192.0.2.1", ":3: the subscriber on line 2")
}

func TestCSVReportsAllErrors(t *testing.T) {
	const header = "name,prefix,secret,gpe,key label\n"
	_, err := readText([]byte(header+"a,x,k,x2\nb,::/0,k,,!\nc,::/1,k\"\n,y,k\n"), Options{})
	var got []string
	for line := range strings.Lines(err.Error()) {
		got = append(got, line[:len(":2: column 4")])
	}
	want := []string{":2: column 4", ":2: column 2", ":3: site: ke", ":4: a quote ", ":5: column 1", ":5: column 2"}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%v", err)
	}
	_, err = readText([]byte(header+strings.Repeat("a,x,k\n", csvListedErrors+7)), Options{})
	if strings.Count(err.Error(), "\n") != csvListedErrors || !strings.HasSuffix(err.Error(), "\n7 more errors are not listed") {
		t.Errorf("got %.200v", err)
	}
}
