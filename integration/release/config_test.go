package release_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestServerConfigurationKeys(t *testing.T) {
	p := keyProbe{shell: newShell(t), check: "check probe.yaml"}
	compareWithRecord(t, "config-server", p.facts("", "%s"))
}

func TestRouterConfigurationKeys(t *testing.T) {
	p := keyProbe{shell: newShell(t), check: "xtr --check --config probe.yaml"}
	compareWithRecord(t, "config-xtr", p.facts("", "%s"))
}

// keyProbe finds the keys of a file by giving each a value that fits nowhere.
// The error then says what was expected: which kind of value, or which keys.
type keyProbe struct {
	*shell
	check string
}

const misfit = "[[]]"

var (
	// expectation matches "[0]: expected a whole number", where the index shows that the key takes a list.
	expectation = regexp.MustCompile(`(\[0\])?: expected (.*)`)
	keyList     = regexp.MustCompile(`pairs with the keys (.*)`)
)

// facts describes the key at path and all below it. document is a file with %s for that key's value.
func (p keyProbe) facts(path, document string) (facts []string) {
	p.write("probe.yaml", fmt.Sprintf(document, misfit))
	output, _ := p.command(p.check).CombinedOutput() // it is meant to fail
	found := expectation.FindStringSubmatch(string(output))
	if found == nil {
		p.t.Fatalf("%s: the error does not say what was expected: %s", path, output)
	}
	if found[1] != "" {
		path += "[]"
		document = fmt.Sprintf(document, "[%s]")
	}
	keys := keyList.FindStringSubmatch(found[2])
	if keys == nil {
		return []string{strings.TrimPrefix(path, ".") + " " + p.kindOfValue(found[2])}
	}
	for key := range strings.SplitSeq(keys[1], ", ") {
		facts = append(facts, p.facts(path+"."+key, fmt.Sprintf(document, "{"+key+": %s}"))...)
	}
	return facts
}

func (p keyProbe) kindOfValue(expected string) string {
	for _, kind := range []string{"true or false", "number", "text"} {
		if strings.Contains(expected, kind) {
			return kind
		}
	}
	p.t.Fatalf("unknown kind of value: %s", expected)
	return ""
}
