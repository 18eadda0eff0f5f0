package importer

import (
	"os"
	"reflect"
	"strings"
	"testing"
)

func TestColourCodesOfATerminalChangeNothing(t *testing.T) {
	plain, err := os.ReadFile("testdata/lispers-sites.config")
	if err != nil {
		t.Fatal(err)
	}
	want, errPlain := readText(plain, Options{})
	got, err := readText([]byte(strings.ReplaceAll(string(plain), "description", "\x1b[1mdescription\x1b[0m")), Options{})
	if errPlain != nil || err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v, %v", got, err, want, errPlain)
	}
}
