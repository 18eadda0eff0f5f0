package admin_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestAPIGuardsEveryRoute(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	root := r.Root()
	reader := r.Bearer(root.NewToken("reader", "read-only"))
	paths := apitest.Read[struct {
		Paths map[string]map[string]json.RawMessage
	}](root, "/openapi.json").Paths
	if len(paths) < 20 {
		t.Fatalf("the document has only %d paths", len(paths))
	}
	paths["/openapi.json"] = map[string]json.RawMessage{"get": nil}
	for pattern, methods := range paths {
		path := strings.NewReplacer("{name}", "leaf-b", "{eid}", "10.0.0.0/8").Replace(pattern)
		for method := range methods {
			method = strings.ToUpper(method)
			for _, stranger := range []apitest.Caller{r.Caller(), r.Bearer(""), r.Bearer("wrong"), r.Caller("Cookie", "lispms_session=wrong")} {
				stranger.Want(401, method, path, "{}")
			}
			if path != "/session" && (method != "GET" || path == "/tokens" || path == "/backup" || path == "/export/secrets") {
				reader.Want(403, method, path, "{}", "read-only")
			} else if got, want := reader.Call(method, path, "").Status, root.Call(method, path, "").Status; got != want || got == 403 || got >= 500 {
				t.Errorf("%s %s gives a reader %d and an admin %d", method, path, got, want)
			}
		}
	}
}

func TestAPIRefusesBadInputInOneShape(t *testing.T) {
	root := rig.New(t, rig.LeafB()+rig.LeafA()).Root()
	root.Want(404, "GET", "/nothing", "")
	root.Want(404, "DELETE", "/sites/nobody", "", "nobody")
	root.Want(405, "POST", "/status", "")
	for _, path := range []string{
		"/sites?colour=red", "/sites?limit=1001", "/registrations?cursor=!", "/registrations?cursor=YWJj", "/audit?cursor=YWJj", "/lookup?eid=x",
		"/registrations?instance=4294967296", "/usage?from=2030-02-02&to=2030-01-01", "/usage.csv?to=x", "/usage.csv?from=2030-02-02&to=2030-01-01",
		"/explain?from=x&to=10.0.0.1", "/explain?from=10.0.0.1&to=x",
	} {
		root.Want(422, "GET", path, "", "query.")
	}
	root.Want(400, "PUT", "/sites/x", `{"keys": [{"secret": "secret-of-x"`)
	file := filepath.Join(t.TempDir(), "key")
	check.NoError(t, os.WriteFile(file, []byte("secret-of-x"), 0o600))
	for _, keys := range []string{
		`"secret-of-x"`, `[{"secret": "secret-of-x", "id": 256}]`, `[{"secert": "secret-of-x"}]`, `[{"id": 0}]`, `[]`, `[null]`, fmt.Sprintf(`[{"secret_file": %q}]`, file),
	} {
		root.Want(422, "PUT", "/sites/x", `{"prefixes": [{"eid": "10.0.0.0/8"}], "keys": `+keys+`}`, "keys")
	}
	root.Want(422, "PUT", "/sites/=x", rig.SiteBJSON, "name")
	root.Want(422, "PUT", "/subscribers/=x", `{"rlocs": ["192.0.2.1"]}`, "name")
	root.Want(422, "PUT", "/mappings/10.0.0.0/8", `{}`, "locators")
	root.Want(422, "POST", "/tokens", `{"name": "", "role": "admin"}`, "name")
	root.Want(409, "PUT", "/sites/x", rig.SiteBJSON, "leaf-b")
	root.Want(409, "PUT", "/subscribers/x", `{"rlocs": ["2001:db8:ffff::2"]}`, "leaf-a")
	root.Want(422, "PUT", "/sites/x", `{"prefixes": [{"eid": "10.0.0.0/8"}], "keys": [{"label": "gone"}]}`, "the label of a key")
	root.Want(413, "PUT", "/sites/x", strings.Repeat(" ", 1<<20)+rig.SiteBJSON)
}

func TestAPIReadsOrdinaryInputLikeCleanInput(t *testing.T) {
	root := rig.New(t, "").Root()
	const clean = `{"rlocs": ["192.0.2.2"], "instances": [16777217]}`
	etag := root.Want(201, "PUT", "/subscribers/a", clean).Header.Get("ETag")
	for _, body := range []string{"\ufeff" + clean + "\r\n", "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00"} {
		root.Want(200, "PUT", "/subscribers/a", body, strings.Trim(etag, `"`))
	}
	root.Want(200, "GET", "/subscribers?q=+::ffff:192.0.2.2", "", `"name":"a"`)
	root.Want(200, "GET", "/explain?from=192.0.2.2&to=10.0.0.1&instance=1", "", "in instance 16777217")
}

func TestAPISessionsNeedCSRFAndEndWithTheirToken(t *testing.T) {
	r := rig.New(t, "")
	root := r.Root()
	holder := r.Bearer(root.NewToken("staff", "admin"))
	signIn := func() (browser apitest.Caller, csrf string) {
		cookie := check.Must(http.ParseSetCookie(holder.Want(200, "POST", "/session", "").Header.Get("Set-Cookie")))
		if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode {
			t.Errorf("the cookie is %v", cookie)
		}
		browser = r.Caller("Cookie", cookie.Name+"="+cookie.Value)
		return browser, apitest.Read[apitypes.Session](browser, "/session").CSRFToken
	}
	first, firstCSRF := signIn()
	second, secondCSRF := signIn()
	first.Want(403, "PUT", "/sites/b", rig.SiteBJSON, "CSRF")
	first.With("X-CSRF-Token", secondCSRF).Want(403, "PUT", "/sites/b", rig.SiteBJSON)
	first.With("X-CSRF-Token", firstCSRF).Want(201, "PUT", "/sites/b", rig.SiteBJSON)
	root.Want(200, "GET", "/audit?limit=1", "", `"actor":"staff"`, `"name":"b"`)
	first.With("X-CSRF-Token", firstCSRF).Want(204, "DELETE", "/session", "")
	first.Want(401, "GET", "/status", "")

	_, byCookie := second.Events()
	_, byToken := holder.Events()
	root.Want(204, "DELETE", "/tokens/staff", "")
	second.Want(401, "GET", "/status", "")
	holder.Want(401, "GET", "/status", "", "revoked")
	check.NoError(t, <-byCookie)
	check.NoError(t, <-byToken)
}

func TestAdminTokenIsPrivateAndRenewedEvenBesideABadFile(t *testing.T) {
	r := rig.New(t, "")
	for config, result := range map[string]string{r.Expand(rig.OnLoopback): "ok", "sites: 7": "error"} {
		old := r.Root()
		if mode := check.Must(os.Stat(r.TokenPath())).Mode().Perm(); mode != 0o600 {
			t.Errorf("the token's mode is %o", mode)
		}
		r.Reload(config, result)
		old.Want(200, "GET", "/status", "")
		check.NoError(t, os.Remove(r.TokenPath()))
		r.Reload(config, result)
		old.Want(401, "GET", "/status", "")
		r.Root().Want(200, "GET", "/status", "")
	}
}

func TestAdminTLSFollowsItsFiles(t *testing.T) {
	r := rig.New(t, "")
	issue := func() *tls.Config {
		public, private, _ := ed25519.GenerateKey(rand.Reader)
		template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(r.IP(1))}}
		der := check.Must(x509.CreateCertificate(rand.Reader, template, template, public, private))
		for name, block := range map[string]*pem.Block{"cert": {Type: "CERTIFICATE", Bytes: der}, "key": {Type: "PRIVATE KEY", Bytes: check.Must(x509.MarshalPKCS8PrivateKey(private))}} {
			check.NoError(t, os.WriteFile(filepath.Join(r.Dir, name), pem.EncodeToMemory(block), 0o600))
		}
		roots := x509.NewCertPool()
		roots.AddCert(check.Must(x509.ParseCertificate(der)))
		return &tls.Config{RootCAs: roots}
	}
	serves := func(trust *tls.Config) func() bool {
		return func() bool {
			client := http.Client{Timeout: check.Patience, Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
			response, err := client.Get("https://" + r.Admin + "/readyz")
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		}
	}
	r.Kill()
	first := issue()
	check.NoError(t, os.WriteFile(r.ConfigFile, []byte(r.Expand(rig.OnLoopback)+"admin: {tls_cert: cert, tls_key: key}"), 0o600))
	r.Process = program.ThisHost.Spawn(t, r.Dir, r.Args...)
	check.Eventually(t, "TLS", serves(first))
	second := issue()
	r.Signal(syscall.SIGHUP)
	check.Eventually(t, "the new certificate", serves(second))
	check.NoError(t, os.WriteFile(filepath.Join(r.Dir, "key"), nil, 0o600))
	r.Signal(syscall.SIGHUP)
	check.Eventually(t, "the complaint", func() bool { return check.HasLine(r.Output(), "not reloaded", "admin.tls_key") })
	if status, _, _ := r.Get("/readyz"); status == http.StatusOK || !serves(second)() || serves(first)() {
		t.Error("want only TLS, with the last good certificate")
	}
}

func TestPlainHTTPOffLoopbackNeedsTheSetting(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "lispms.yaml")
	for _, address := range []string{":8342", "0.0.0.0:8342", "[::]:8342", "192.0.2.1:8342"} {
		for _, allowed := range []bool{false, true} {
			check.NoError(t, os.WriteFile(file, fmt.Appendf(nil, "listen: {admin: %q}\nadmin: {allow_plain_http: %t}", address, allowed), 0o600))
			if p := program.ThisHost.Run(t, "check", file); (p.ExitCode() == 0) != allowed || !allowed && !strings.Contains(p.Output(), "allow_plain_http") {
				t.Errorf("%s, allowed %t: %s", address, allowed, p.Output())
			}
		}
	}
}
