package yamlconf

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

type entry struct {
	Name string `json:"name"`
	IDs  []int  `json:"ids"`
}

type lists struct {
	Note   string  `json:"note"`
	First  []entry `json:"first"`
	Second []entry `json:"second"`
}

func (l *lists) check(root *Field) {
	for i, e := range l.First {
		if e.Name == "bad" {
			root.Key("first").Item(i).Key("name").Fail("bad")
		}
	}
}

func entries(indent string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, "%s- name: R&D %d\n\n# a comment\n%[1]s  ids:\n%[1]s  - %[2]d\n", indent, i)
	}
	return text.String()
}

func TestLongListsReadInPartsAsTheyDoWhole(t *testing.T) {
	t.Parallel()
	long := entries("", 3000)
	objects := strings.Repeat(`{"name": "a, ]\" #[", "ids": [1, 2]},`, 4000)
	flow := strings.Repeat("  {name: it's, ids: 1}, # a, ]\n  {name: 'b'' ]'},\n", 3000)
	numbers := strings.Repeat("  - 123456\n", 15_000)
	aliases := strings.Repeat("- <<: *a\n  ids: *b\n", 8000)
	for name, c := range map[string]struct {
		text    string
		inParts bool
	}{
		"two lists":         {"first: # all\n" + long + "note: x\nsecond:\n" + entries("  ", 3000), true},
		"no last line end":  {"---\nfirst:\n" + long + "- name: z", true},
		"many comments":     {"first:\n" + strings.Repeat("# a comment\n", 9000) + long, true},
		"problems":          {"first:\n" + long + "- name: bad\n" + long + "- ids: x\n- name: bad\nnoet: x\n", true},
		"repeated key":      {"first:\n" + long + "first:\n" + long, true},
		"list for a text":   {"note:\n" + long, true},
		"JSON":              {`{"first": [` + objects + `{}], "second": [` + objects + `{"name": "z"}]}`, true},
		"JSON with tabs":    {"{\"first\": [" + strings.Repeat("\n\t{\"ids\": 1\n\t},", 9000) + "\n\t{\"name\": \"bad\"}]}", true},
		"brackets":          {"note: x\nfirst: [\n" + flow + "  {name: bad}]\nnoet: x\n", true},
		"list in a list":    {"first:\n- name: a\n- ids:\n" + numbers + "  - x\n  name: bad\n- name: bad\n", true},
		"brackets in lists": {"first:\n- ids: [" + strings.Repeat("123456, ", 20_000) + "1]\n" + long, true},
		"anchors":           {"second:\n- &a {name: a}\nfirst:\n- ids: &b [1]\n" + aliases + "- name: bad\n", true},
		"anchor used again": {"first:\n- &a {name: a}\n" + long + "- &a {name: b}\n" + long + "- *a\n", false},
		"anchor too late":   {"first:\n" + long + "- *a\nsecond:\n- &a {name: a}\n", false},
		"alias of the list": {"first: &a [" + objects + "]\nsecond: *a\n", false},
		"merged list":       {"<<: [" + strings.Repeat("{note: abcdefgh}, ", 9000) + "]\n", false},
		"list within text":  {"note: x [" + objects + "]\n", false},
		"open bracket":      {"first: [" + objects, false},
		"two commas":        {"first: [" + objects + "," + objects + "]", false},
		"cut within quotes": {"first:\n- name: \"a\n" + long + "  b\"\n", false},
		"key within quotes": {"note: \"a\nfirst:\n" + long + "b\"\n", false},
		"syntax":            {"first:\n" + long + "- name: [\n" + long, false},
		"less indentation":  {"first:\n" + entries("  ", 3000) + "- name: a\n", false},
		"second document":   {"first:\n" + long + "---\nnote: x\n", false},
	} {
		text := []byte(c.text)
		var got, want, scratch lists
		whole, wantProblems := parseWhole(text)
		if wantProblems == nil {
			wantProblems = loadTree(whole, len(text), &want, want.check)
		}
		problems := loadText(text, &got, got.check)
		if !reflect.DeepEqual(problems, wantProblems) || problems == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("%s: other values, or the problems %v in place of %v", name, problems, wantProblems)
		}
		parts := parseInParts(text)
		if parts != nil {
			_ = loadTree(parts, len(text), &scratch, scratch.check)
		}
		inParts := parts != nil && !parts.miscut
		if inParts != c.inParts {
			t.Errorf("%s: read in parts is %v", name, inParts)
		}
	}
}

func TestDenseTextIsRefusedBeforeItIsParsed(t *testing.T) {
	for _, item := range []string{"a,", "{},", "[", "- ", "-\n", "a:\n"} {
		err := Parse([]byte("first: "+strings.Repeat(item, 1_000_000)), &lists{}, func(*Field) {})
		if err == nil || !strings.Contains(err.Error(), "the limit for") {
			t.Errorf("%q: got %.200v", item, err)
		}
	}
}

func TestTypingErrorIsNamedInAFileTooLargeToParseWhole(t *testing.T) {
	t.Parallel()
	text := "first:\n- name: a\n- name: 'b' c\n" + strings.Repeat("- name: abc\n", maxValues/2)
	problems := loadText([]byte(text), &lists{}, func(*Field) {})
	if len(problems) != 2 || problems[0].Line > 3 || !strings.Contains(problems[0].Message, "not valid YAML") {
		t.Errorf("got %v", problems)
	}
}

func TestChecksStopWithAFullReport(t *testing.T) {
	read := 0
	problems := Collect(func(at *Field) { read = len(at.Prefixes(make([]string, 1000))) })
	if read != maxProblems || len(problems) != maxProblems {
		t.Errorf("read %d items for %d problems", read, len(problems))
	}
}

func TestLargeFileIsReadToItsEndUnlessItsStartFillsTheReport(t *testing.T) {
	t.Parallel()
	good := "- name: " + strings.Repeat("x", 1000) + "\n"
	count := largeFile / 1000
	for _, bad := range []int{0, maxProblems - 1, maxProblems} {
		text := "first:\n" + strings.Repeat("- name: bad\n", bad) + strings.Repeat(good, count)
		document := lists{Note: "default"}
		read := 0
		problems := loadText([]byte(text), &document, func(root *Field) {
			read = len(document.First)
			document.Note += ", checked"
			document.check(root)
		})
		toEnd := read == bad+count && document.Note == "default, checked"
		if len(problems) != bad || toEnd != (bad < maxProblems) {
			t.Errorf("%d bad items: %d problems, %d items read, note %q", bad, len(problems), read, document.Note)
		}
	}
}
