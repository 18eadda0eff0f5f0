package integration_test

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

	"github.com/lispms/lispms/internal/admin/api"
)

func TestAPIGuardsEveryRoute(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	root := r.root()
	reader := r.bearer(root.newToken("reader", "read-only"))
	paths := apiRead[struct {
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
			for _, stranger := range []apiCaller{r.caller(), r.bearer(""), r.bearer("wrong"), r.caller("Cookie", "lispms_session=wrong")} {
				stranger.want(401, method, path, "{}")
			}
			if path != "/session" && (method != "GET" || path == "/tokens" || path == "/backup") {
				reader.want(403, method, path, "{}", "read-only")
			} else if got, want := reader.call(method, path, "").status, root.call(method, path, "").status; got != want || got == 403 || got >= 500 {
				t.Errorf("%s %s gives a reader %d and an admin %d", method, path, got, want)
			}
		}
	}
}

func TestAPIRefusesBadInputInOneShape(t *testing.T) {
	root := newRig(t, leafB()+leafA()).root()
	root.want(404, "GET", "/nothing", "")
	root.want(404, "DELETE", "/sites/nobody", "", "nobody")
	root.want(405, "POST", "/status", "")
	for _, path := range []string{
		"/sites?colour=red", "/sites?limit=1001", "/registrations?cursor=!", "/registrations?cursor=YWJj", "/audit?cursor=YWJj", "/lookup?eid=x",
		"/registrations?instance=4294967296", "/usage?from=2030-02-02&to=2030-01-01", "/usage.csv?to=x", "/usage.csv?from=2030-02-02&to=2030-01-01",
		"/explain?from=x&to=10.0.0.1", "/explain?from=10.0.0.1&to=x",
	} {
		root.want(422, "GET", path, "", "query.")
	}
	root.want(400, "PUT", "/sites/x", `{"keys": [{"secret": "secret-of-x"`)
	file := filepath.Join(t.TempDir(), "key")
	must(t, os.WriteFile(file, []byte("secret-of-x"), 0o600))
	for _, keys := range []string{
		`"secret-of-x"`, `[{"secret": "secret-of-x", "id": 256}]`, `[{"secert": "secret-of-x"}]`, `[{"id": 0}]`, `[]`, `[null]`, fmt.Sprintf(`[{"secret_file": %q}]`, file),
	} {
		root.want(422, "PUT", "/sites/x", `{"prefixes": [{"eid": "10.0.0.0/8"}], "keys": `+keys+`}`, "keys")
	}
	root.want(422, "PUT", "/sites/=x", siteBJSON, "name")
	root.want(422, "PUT", "/subscribers/=x", `{"rlocs": ["192.0.2.1"]}`, "name")
	root.want(422, "PUT", "/mappings/10.0.0.0/8", `{}`, "locators")
	root.want(422, "POST", "/tokens", `{"name": "", "role": "admin"}`, "name")
	root.want(409, "PUT", "/sites/x", siteBJSON, "leaf-b")
	root.want(409, "PUT", "/subscribers/x", `{"rlocs": ["2001:db8:ffff::2"]}`, "leaf-a")
	root.want(422, "PUT", "/sites/x", `{"prefixes": [{"eid": "10.0.0.0/8"}], "keys": [{"label": "gone"}]}`, "the label of a key")
	root.want(413, "PUT", "/sites/x", strings.Repeat(" ", 1<<20)+siteBJSON)
}

func TestAPIReadsOrdinaryInputLikeCleanInput(t *testing.T) {
	root := newRig(t, "").root()
	const clean = `{"rlocs": ["192.0.2.2"], "instances": [16777217]}`
	etag := root.want(201, "PUT", "/subscribers/a", clean).header.Get("ETag")
	for _, body := range []string{"\ufeff" + clean + "\r\n", "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00"} {
		root.want(200, "PUT", "/subscribers/a", body, strings.Trim(etag, `"`))
	}
	root.want(200, "GET", "/subscribers?q=+::ffff:192.0.2.2", "", `"name":"a"`)
	root.want(200, "GET", "/explain?from=192.0.2.2&to=10.0.0.1&instance=1", "", "in instance 16777217")
}

func TestAPISessionsNeedCSRFAndEndWithTheirToken(t *testing.T) {
	r := newRig(t, "")
	root := r.root()
	holder := r.bearer(root.newToken("staff", "admin"))
	signIn := func() (browser apiCaller, csrf string) {
		cookie := valid(http.ParseSetCookie(holder.want(200, "POST", "/session", "").header.Get("Set-Cookie")))
		if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode {
			t.Errorf("the cookie is %v", cookie)
		}
		browser = r.caller("Cookie", cookie.Name+"="+cookie.Value)
		return browser, apiRead[api.Session](browser, "/session").CSRFToken
	}
	first, firstCSRF := signIn()
	second, secondCSRF := signIn()
	first.want(403, "PUT", "/sites/b", siteBJSON, "CSRF")
	first.with("X-CSRF-Token", secondCSRF).want(403, "PUT", "/sites/b", siteBJSON)
	first.with("X-CSRF-Token", firstCSRF).want(201, "PUT", "/sites/b", siteBJSON)
	root.want(200, "GET", "/audit?limit=1", "", `"actor":"staff"`, `"name":"b"`)
	first.with("X-CSRF-Token", firstCSRF).want(204, "DELETE", "/session", "")
	first.want(401, "GET", "/status", "")

	_, byCookie := second.events()
	_, byToken := holder.events()
	root.want(204, "DELETE", "/tokens/staff", "")
	second.want(401, "GET", "/status", "")
	holder.want(401, "GET", "/status", "", "revoked")
	must(t, <-byCookie)
	must(t, <-byToken)
}

func TestAdminTokenIsPrivateAndRenewedEvenBesideABadFile(t *testing.T) {
	r := newRig(t, "")
	for config, result := range map[string]string{r.expand(onLoopback): "ok", "sites: 7": "error"} {
		old := r.root()
		if mode := valid(os.Stat(r.tokenPath())).Mode().Perm(); mode != 0o600 {
			t.Errorf("the token's mode is %o", mode)
		}
		r.reload(config, result)
		old.want(200, "GET", "/status", "")
		must(t, os.Remove(r.tokenPath()))
		r.reload(config, result)
		old.want(401, "GET", "/status", "")
		r.root().want(200, "GET", "/status", "")
	}
}

func TestAdminTLSFollowsItsFiles(t *testing.T) {
	r := newRig(t, "")
	issue := func() *tls.Config {
		public, private, _ := ed25519.GenerateKey(rand.Reader)
		template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(r.ip(1))}}
		der := valid(x509.CreateCertificate(rand.Reader, template, template, public, private))
		for name, block := range map[string]*pem.Block{"cert": {Type: "CERTIFICATE", Bytes: der}, "key": {Type: "PRIVATE KEY", Bytes: valid(x509.MarshalPKCS8PrivateKey(private))}} {
			must(t, os.WriteFile(filepath.Join(r.dir, name), pem.EncodeToMemory(block), 0o600))
		}
		roots := x509.NewCertPool()
		roots.AddCert(valid(x509.ParseCertificate(der)))
		return &tls.Config{RootCAs: roots}
	}
	serves := func(trust *tls.Config) func() bool {
		return func() bool {
			client := http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
			response, err := client.Get("https://" + r.admin + "/readyz")
			return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
		}
	}
	r.kill()
	first := issue()
	must(t, os.WriteFile(r.configFile, []byte(r.expand(onLoopback)+"admin: {tls_cert: cert, tls_key: key}"), 0o600))
	r.process = thisHost.spawn(t, r.dir, r.args...)
	eventually(t, "TLS", serves(first))
	second := issue()
	r.signal(syscall.SIGHUP)
	eventually(t, "the new certificate", serves(second))
	must(t, os.WriteFile(filepath.Join(r.dir, "key"), nil, 0o600))
	r.signal(syscall.SIGHUP)
	eventually(t, "the complaint", func() bool { return hasLine(r.output(), "not reloaded", "admin.tls_key") })
	if status, _, _ := r.get("/readyz"); status == http.StatusOK || !serves(second)() || serves(first)() {
		t.Error("want only TLS, with the last good certificate")
	}
}

func TestPlainHTTPOffLoopbackNeedsTheSetting(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "lispms.yaml")
	for _, address := range []string{":8342", "0.0.0.0:8342", "[::]:8342", "192.0.2.1:8342"} {
		for _, allowed := range []bool{false, true} {
			must(t, os.WriteFile(file, fmt.Appendf(nil, "listen: {admin: %q}\nadmin: {allow_plain_http: %t}", address, allowed), 0o600))
			if p := thisHost.run(t, "check", file); (p.exitCode() == 0) != allowed || !allowed && !strings.Contains(p.output(), "allow_plain_http") {
				t.Errorf("%s, allowed %t: %s", address, allowed, p.output())
			}
		}
	}
}
