package admin_test

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

func TestImportedSamplesPassCheck(t *testing.T) {
	t.Parallel()
	samples := check.Must(filepath.Glob(filepath.Join(testenv.ModuleRoot(t), "internal", "tool", "importer", "testdata", "*.*")))
	samples = slices.DeleteFunc(samples, func(path string) bool { return filepath.Ext(path) == ".md" })
	if len(samples) == 0 {
		t.Fatal("found no samples")
	}
	for _, sample := range samples {
		t.Run(filepath.Base(sample), func(t *testing.T) {
			op := program.Operator{T: t, On: program.ThisHost, Dir: t.TempDir()}
			yaml := op.Args(0, "import", sample).Stdout.String()
			op.Save("out.yaml", yaml)
			op.Save("out.json", op.Args(0, "import", sample, "--json").Stdout.String())
			for _, file := range []string{"out.yaml", "out.json"} {
				op.Run(0, "check "+file, "is valid")
				if again := op.Run(0, "import "+file).Output(); again != yaml {
					t.Errorf("%s reads as:\n%s\nwant:\n%s", file, again, yaml)
				}
			}
		})
	}
}

func TestImportedSecretsSignMapRegisters(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	secrets := []string{"007", "no", "a#b", "null", " x: y ", `q"u,\n`, "pä\u00a0ß\x1b"}
	sheet := "Site;EID prefix;Key\r\n"
	for i, secret := range secrets {
		sheet += fmt.Sprintf("s%d;10.%d.0.0/16;\"%s\"\r\n", i, i, strings.ReplaceAll(secret, `"`, `""`))
	}
	op.Save("sites.csv", sheet)
	piped := program.ThisHost.Command(program.Binary(t), "import", "-")
	piped.Stdin = strings.NewReader(sheet)
	op.Save("sites.yaml", string(check.Must(piped.Output())))

	printed := op.Run(0, "import sites.yaml --apply", "Sites: 7 created, 0 replaced, 0 unchanged").Output()
	printed += op.Run(0, "import sites.csv --apply", "Sites: 0 created, 0 replaced, 7 unchanged", "sites.csv:6: column 3").Output()
	etr := r.Router(3)
	for i, secret := range secrets {
		etr.Register(rig.Registration(rawlisp.Mapping(fmt.Sprintf("10.%d.0.0/16", i), etr.IP)).Signed(rawlisp.SHA256Key(secret)))
		// Warnings have such words as "cannot".
		asAWord := regexp.MustCompile(`(^|\W)` + regexp.QuoteMeta(secret) + `(\W|$)`)
		if asAWord.MatchString(printed) {
			t.Errorf("--apply printed the secret %q:\n%s", secret, printed)
		}
	}
}

func TestImportAppliesAllOrNothing(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	op.Run(0, "import lispms.yaml --apply", "1 unchanged", "lispms.yaml:1: the server's own settings are left out")
	op.Run(0, "site add old --prefix 10.1.0.0/16")
	const first = "name,prefix,secret\nfresh,10.9.0.0/16,s3cret\n"
	for _, c := range []struct {
		row, flags string
		code       int
		words      []string
	}{
		{"old,10.1.0.0/16,s3cret", "", 6, []string{`site "old"`, "--replace"}},
		{"thief,203.0.113.0/24,s3cret", "--replace", 6, []string{`site "thief"`, `"leaf-b"`}},
		{"leaf-b,203.0.113.0/24,s3cret", "--replace", 6, []string{`site "leaf-b"`, "configuration file"}},
		{"a,10.8.0.0/33,s3cret\nb,10.7/16,s3cret", "", 3, []string{"sites.csv:3: column 2", "sites.csv:4: column 2"}},
		{"swapped,s3cret,10.8.0.0/16", "", 3, []string{"sites.csv:3: column 2"}},
	} {
		op.Save("sites.csv", first+c.row)
		if out := op.Run(c.code, "import sites.csv --apply "+c.flags, c.words...).Output(); strings.Contains(out, "s3cret") {
			t.Errorf("a secret was printed: %s", out)
		}
		op.Run(5, "site show fresh")
	}
	op.Save("sites.csv", first+"old,10.1.0.0/16,s3cret")
	op.Run(2, "import sites.csv --replace", "needs --apply")
	op.Run(0, "import sites.csv --apply --replace", "1 created, 1 replaced")
	op.Run(0, "import sites.csv --apply", "2 unchanged")
	etr := r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping("10.1.0.0/16", etr.IP)).Signed(rawlisp.SHA256Key("s3cret")))

	const others = `{"subscribers": [{"name": "a", "rlocs": ["192.0.2.2"]}], "mappings": [{"eid": "10.7.0.0/16", "action": "drop"}]}`
	r.Bearer(r.Root().NewToken("viewer", "read-only")).Want(403, "POST", "/import", others)
	r.Root().Want(200, "POST", "/import", strings.Repeat(" ", 2<<20)+others)
	op.Run(0, "subscriber show a", "192.0.2.2")
	op.Run(0, "mapping list --static", "10.7.0.0/16")
	r.Root().Want(422, "POST", "/import", `{"sites": [{"name": "f", "keys": [{"secret_file": "lispms.yaml"}], "prefixes": [{"eid": "10.6.0.0/16"}]}]}`, "secret_file")
}
