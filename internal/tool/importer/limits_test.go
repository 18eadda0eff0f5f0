package importer

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/lispms/lispms/lisp"
)

func TestLimits(t *testing.T) {
	for want, text := range map[string]string{
		"6000000 lines":             siteA + strings.Repeat("\n", maxLines),
		"bytes in a line":           siteA + strings.Repeat("x", maxLineSize+1),
		":2: expected at most 1048": sitesHeader + strings.Repeat(",", maxLineSize+1),
		"1000 columns":              strings.Repeat("x,", csvMaxColumns) + sitesHeader,
		"was not checked":           sitesHeader + strings.Repeat("a,x,k\n", csvCountedErrors+1),
		"8 blocks":                  "lisp site {\n" + strings.Repeat("a {\n", maxSectionDepth),
		"line 2: expected at most":  oorOpen + "a = {" + strings.Repeat("1,", 2*maxSectionItems),
		"values in a section":       uciA + strings.Repeat("list a b\n", maxSectionItems),
	} {
		expectError(t, text, want)
	}
}

func TestObjectsAndItemsAreCountedInEverySyntax(t *testing.T) {
	for _, text := range []string{
		siteA, lispersA + "}\n}\n", oorOpen + "}", uciA, fmt.Sprintf("a: %q", siteA), sitesHeader + "a,::/0,k",
		"name,rloc\na,::1", "eid,rloc\n::/0,2001:db8::1", "sites:\n- {name: a, disabled: true, prefixes: [{eid: '::/0'}]}",
	} {
		for want, full := range map[string]collector{"1000000 sites": {objects: maxObjects}, "2000000 prefixes": {items: maxItems}} {
			batch := Batch{c: full}
			if err := batch.Add([]byte(text), Options{ParseOwn: parseOwn}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q gives %v, want %q", text, err, want)
			}
		}
	}
}

func TestTextOverALimitIsRefusedBeforeAnythingIsBuilt(t *testing.T) {
	t.Parallel()
	var names strings.Builder
	for i := range maxObjects + 1 {
		names.WriteString(strconv.Itoa(i) + "\n")
	}
	for want, text := range map[string]string{
		"line 1000002: expected at most 1000000 sites":    "router lisp\n" + strings.Repeat("r(config)#Site a\n", maxObjects+1),
		"line 1000001: expected at most 1000000 sites":    strings.Repeat("lisp site {\n", maxObjects+1),
		"line 2000003: expected at most 2000000 prefixes": "router lisp\nsite a\n" + strings.Repeat("eid-p\n", maxItems+1),
		"line 1000003: expected at most 1000000 sites":    "\nname,prefix,key\n" + names.String(),
		"line 2000002: expected at most 2000000 prefixes": "name,prefix,key\n" + strings.Repeat("a\n", maxItems+1),
	} {
		var batch Batch
		err := batch.Add([]byte(text), Options{})
		if err == nil || !strings.Contains(err.Error(), want) || len(batch.c.drafts) > 0 {
			t.Errorf("got %v and %d drafts, want %q", err, len(batch.c.drafts), want)
		}
	}
}

func TestLongPrefixListFindsAndRemoves(t *testing.T) {
	var list prefixList
	eid := func(i int) lisp.EID { return lisp.MustParseEID(fmt.Sprintf("10.%d.0.0/16", i)) }
	for i := range 3 * shortPrefixList {
		list.set(draftPrefix{eid: eid(i)})
		list.set(draftPrefix{eid: eid(i), line: i})
		if i%2 == 1 && (!list.remove(eid(i-1)) || list.remove(eid(i-1))) {
			t.Fatalf("%s was not removed once", eid(i-1))
		}
	}
	next := 1
	for p := range list.all() {
		if p.eid != eid(next) || p.line != next {
			t.Fatalf("got %+v, want %s", p, eid(next))
		}
		next += 2
	}
	if next != 3*shortPrefixList+1 {
		t.Errorf("the list ends before %s", eid(next))
	}
}
