package config

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/yamlconf"
)

func TestReviewFindsWhatIsProbablyNotMeant(t *testing.T) {
	const good = "sites:\n- {name: a, keys: [{secret: long-enough-secret}], prefixes: [{eid: 10.0.0.0/8}, {eid: 10.1.0.0/16}]}\n"
	site := func(keys, prefix string) string {
		return "- {name: b, keys: [" + keys + "], prefixes: [{eid: '" + prefix + "'}]}"
	}
	const key, apart = "{secret: another-long-secret}", "192.0.2.0/24"
	for rest, want := range map[string]string{
		site(key, "[7]10.2.0.0/16"):                  "",
		site(key, "name:a/b"):                        "",
		site(key, "10.2.0.0/16"):                     ":3: sites[1].prefixes[0]: 10.2.0.0/16 overlaps 10.0.0.0/8 of the site a",
		site(key, "192.0.2.9/24"):                    ":3: sites[1].prefixes[0].eid: 192.0.2.9/24 has host bits set, and means 192.0.2.0/24",
		site(key, "02:00:00:00:00:01/24"):            "has host bits set",
		site(key+", "+key, apart):                    "keys[1]: the key repeats",
		site("{secret: 'trailing-a-space '}", apart): "ends with a space",
		site("{secret: nicht-ganz-äscii}", apart):    "outside printable ASCII",
		site("{secret: <my key>}", apart):            "placeholder",
		site("{secret: 7 0822455D0A16}", apart):      "Cisco key type",
		site("{secret: long-enough-secret}", apart):  "the site a has the same secret",
		site("{secret: 007}", apart):                 "fewer than 12",

		"- {name: b, disabled: true}":                                                     "the site has no key",
		"mappings: [{eid: 10.9.0.0/16, action: drop}]":                                    "mappings[0]: 10.9.0.0/16 overlaps",
		"subscribers: [{name: x, rlocs: 192.0.2.9}, {name: y, rlocs: 192.0.2.0/24}]":      "subscribers[0].rlocs[0]: 192.0.2.9/32 shadows part of 192.0.2.0/24 of the subscriber y",
		"subscribers: [{name: x, rlocs: 192.0.2.9/24}]":                                   "host bits",
		"subscribers: [{name: x, rlocs: 0.0.0.0/0}]":                                      "anyone may use",
		"subscribers: [{name: x, sites: [a]}]":                                            "",
		"subscribers: [{name: x, sites: [a, b]}]":                                         ":3: subscribers[0].sites[1]: there is no site b",
		"subscribers: [{name: x, sites: [a], instances: 7}]":                              "the site a has a prefix in instance 0",
		"subscribers: [{name: x, rlocs: 192.0.2.9, expires: 2029-12-31}]":                 "has expired",
		"subscribers: [{name: x, rlocs: [192.0.2.9, 192.0.2.0/24], expires: 2030-01-02}]": "",
	} {
		path := filepath.Join(t.TempDir(), "a.yaml")
		conftest.Write(t, path, good+rest)
		s, err := Load(path)
		if err != nil {
			t.Fatalf("%s: %v", rest, err)
		}
		got := yamlconf.Problems(s.Review(path, time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)))
		if len(got) != min(len(want), 1) || !strings.Contains(got.Error(), want) || strings.Contains(got.Error(), "long-") {
			t.Errorf("%s\n got %v\nwant %s", rest, got, want)
		}
	}
}
