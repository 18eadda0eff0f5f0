package importer

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestCSVAsSpreadsheetsSaveIt(t *testing.T) {
	const site = `[{"name":"b","keys":[{"id":0,"secret":"007"}],"prefixes":[{"eid":"10.0.0.0/8"},{"eid":"10.1.0.0/16"}]}]`
	for text, want := range map[string]string{
		"name,prefix,secret\nb,10.0.0.0/8,007\nb,10.1.0.0/16,":                                      site,
		"sep=;\nOur \"sites\";;\n;;\n;SITE NAME; EID-Prefix ;Key;\n;b;10.0.0.0/8, 10.1.0.0/16;007;": site,
		"Site\tPrefix 1\tPrefix 2\tPassword\tCity\n\u00a0b\t10.0.0.0/8\u00a0\t10.1.0.0/16\t007\tx":  site,
		"name,prefix,secret,Notes,Remarks\nb,10.0.0.0/8 10.1.0.0/16,007,,paid":                      site,
		"name, prefixes, secret\nb, \"10.0.0.0/8\n10.1.0.0/16\", 007":                               site,

		"name,prefix,secret,iid,more specifics\nb,10.0.0.0/8, no,7.0,X":    `"secret":" no"}],"prefixes":[{"eid":"10.0.0.0/8","instance":7,"more_specifics":true}]`,
		"subscriber;rloc;pps;active;expiry\na;192.0.2.2;2 500;;31.1.2030":  `"packets_per_second":2500,"disabled":true,"expires":"2030-01-31"`,
		"subscriber,rloc,eid prefix,instances\na,192.0.2.2,10.0.0.0/8,1;2": `"source_eids":["10.0.0.0/8"],"instances":[1,2]`,
		"name,sites\na,b; c\na,d":                                                           `"subscribers":[{"name":"a","sites":["b","c","d"]}]`,
		"Site 1,Site 2,Subscriber,RLOC\nb,c,a,\n,,x,192.0.2.2":                              `[{"name":"a","sites":["b","c"]},{"name":"x","rlocs":["192.0.2.2"]}]`,
		"eid,rloc,priority,TTL (minutes)\n10.0.0.0/8,192.0.2.9,0,5\n10.0.0.0/8,192.0.2.8,,": `"ttl":"5m","locators":[{"rloc":"192.0.2.9","priority":0},{"rloc":"192.0.2.8"}]`,
	} {
		result, err := readText([]byte(text), Options{})
		if got, _ := json.Marshal(result); err != nil || !strings.Contains(string(got), want) {
			t.Errorf("%q gives %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestCSVStopsRatherThanGuess(t *testing.T) {
	for text, want := range map[string]string{
		"name,rloc,expires\na,192.0.2.2,01/02/2030":                      `:2: column 3 ("expires"): either the day or the month`,
		"name,rloc,pps\na,192.0.2.2,1.234":                               "thousands or decimals",
		"name,rloc,pps\na,192.0.2.2,1E+10":                               "all its digits",
		"name;rloc;instances\na;192.0.2.2;1,234":                         "one number or several",
		"name,rloc,pps\na,192.0.2.2,1\na,192.0.2.3,2":                    `:3: column 3 ("pps"): the subscriber that starts on line 2`,
		"name,prefix,secret\nb,10.0.0.0/8,1.23457E+11":                   "rounded this secret",
		"name,prefix,secret\nb,10.0.0.0/8,s3,cret":                       "column 4 has a value but no header",
		"name,prefix,secret\nb,s3cret,10.0.0.0/8":                        "expected a prefix",
		"name,prefix,secret\nb,10.0.0.0/8,\"s3cret\nc,11.0.0.0/8,x":      ":2: a quote",
		"name,prefix,secret\nb,10.0.0.0/8,s3cret\n,11.0.0.0/8,":          "a name in every row",
		"name,prefix,secret,Permitted IPs\nb,10.0.0.0/8,s3cret,10.0.0.1": "looks like a restriction",
		"name,prefix,secret,expires\nb,10.0.0.0/8,s3cret,2030-01-31":     "looks like a restriction",
		"name,prefix,rloc\nb,10.0.0.0/8,192.0.2.2":                       "does not tell",
		"name,site,rloc\na,b,192.0.2.2":                                  "does not tell",
		"name,sites\na,Acme Berlin":                                      "expected the names that the sites have",
		"name,sites\na,b\nc,b":                                           ":3: the subscriber on line 2 already has the site b",
		"name,sites\na,":                                                 "or else a site",
	} {
		if _, err := readText([]byte(text), Options{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3") {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestCSVReportsProgressAndUnknownColumns(t *testing.T) {
	var text strings.Builder
	text.WriteString("eid,action,City\n")
	for i := range progressStep {
		fmt.Fprintf(&text, "10.%d.%d.0/24,drop,x\n", i/256, i%256)
	}
	reported := 0
	result, err := readText([]byte(text.String()), Options{Progress: func(lines int) { reported = lines }})
	if err != nil {
		t.Fatal(err)
	}
	if reported != progressStep || len(result.Notes) != 1 || !strings.Contains(result.Notes[0].Message, `"City"`) {
		t.Errorf("progress %d, notes %v", reported, result.Notes)
	}
}

func FuzzCSV(f *testing.F) {
	for _, name := range []string{"sites", "subscribers", "mappings"} {
		text, err := os.ReadFile("testdata/" + name + ".csv")
		if err != nil {
			f.Fatal(err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if !utf8.Valid(text) {
			return
		}
		result, err := readText(text, Options{Syntax: "csv"})
		if err != nil {
			return
		}
		if !looksLikeCSV(text) || len(result.Sites)+len(result.Subscribers)+len(result.Mappings) == 0 {
			t.Errorf("it was read as %+v", result)
		}
		for _, site := range result.Sites {
			for _, key := range site.Keys {
				if secret := string(key.Secret); !strings.ContainsAny(secret, "\"\n") && !strings.Contains(string(text), secret) {
					t.Errorf("the secret %q is not in the file", secret)
				}
			}
		}
	})
}

func TestCSVNamesOwnersOnlyOnRequest(t *testing.T) {
	const text = "name,customer,prefix,secret\na,acme,10.1.0.0/16,secret-of-site-a\n"
	for withCustomers, owner := range map[bool]string{false: "", true: "acme"} {
		batch := Batch{WithCustomers: withCustomers}
		if err := batch.Add([]byte(text), Options{}); err != nil {
			t.Fatal(err)
		}
		result := batch.Finish()
		if result.Sites[0].Customer != owner || (len(result.Customers) > 0) != withCustomers {
			t.Errorf("with customers %t: %+v", withCustomers, result.Set)
		}
	}
}
