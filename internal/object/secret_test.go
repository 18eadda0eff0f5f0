package object

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
)

func siteWithKey(key string) string {
	return "sites:\n- name: b\n  prefixes: [{eid: 10.0.0.0/8}]\n  keys:\n  - " + key + "\n"
}

func TestSecretsStayAsTypedAndDoNotPrint(t *testing.T) {
	for _, typed := range []string{"007", "no", "null", "~", "1e3", "0x10", "1_0", "2030-01-31", "Pä ß", `" x "`} {
		s := mustLoad(t, siteWithKey("secret: "+typed))
		conftest.Same(t, string(s.Sites[0].Keys[0].Secret), strings.Trim(typed, `"`), nil)
	}
	s := mustLoad(t, siteWithKey("secret: hunter2"))
	if printed := fmt.Sprintf("%v %+v %#v", s, s, s); strings.Contains(printed, "hunter2") {
		t.Errorf("printed %s", printed)
	}
}

func TestSecretFileIsFoundBesideTheConfiguration(t *testing.T) {
	dir := t.TempDir()
	path := conftest.Write(t, filepath.Join(dir, "a.yaml"), siteWithKey("secret_file: b.key"))
	conftest.Write(t, filepath.Join(dir, "b.key"), "\ufeff007\r\n")
	s, err := loadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	conftest.Same(t, s.Sites[0].Keys, []Key{{Secret: "007"}}, nil)

	s.Sites[0].Keys = []Key{{SecretFile: filepath.Join(dir, "b.key")}}
	if _, err := s.Sites[0].Compile(); err == nil || !strings.HasPrefix(err.Error(), "keys[0].secret_file: ") {
		t.Errorf("Compile took a secret file: %v", err)
	}
	for _, content := range []string{"\n", "two\nlines\n", strings.Repeat("x", maxSecret+1)} {
		conftest.Write(t, filepath.Join(dir, "b.key"), content)
		if _, err := loadFile(path); err == nil || !strings.Contains(err.Error(), "a.yaml:5: sites[0].keys[0].secret_file: ") {
			t.Errorf("%.20q: %v", content, err)
		}
	}
}
