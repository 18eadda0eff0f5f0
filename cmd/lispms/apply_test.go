package main

import (
	"strings"
	"testing"
)

func TestOnlyAnExplicitFileStandsForNoObjects(t *testing.T) {
	for text, accepted := range map[string]bool{
		"": false, "---\n": false, "# {}\n": false, "null\n": false, "~": false, "sites:\n": false, `{"sites": null}`: false,
		"{}\n": true, "{\n}": true, "sites: []": true, "customers: [{name: acme}]": true,
	} {
		_, err := readObjects(strings.NewReader(text), "-")
		if (err == nil) != accepted || err != nil && !strings.Contains(err.Error(), "write {}") {
			t.Errorf("%q: %v", text, err)
		}
	}
}
