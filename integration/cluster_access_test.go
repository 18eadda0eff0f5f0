package integration_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// selfSigned writes a certificate that is its own authority, and its key.
func selfSigned(t testing.TB, name, ip string) (cert, key string) {
	private := valid(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(ip)}}
	save := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), name+".pem")
		must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return save("CERTIFICATE", valid(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))),
		save("PRIVATE KEY", valid(x509.MarshalPKCS8PrivateKey(private)))
}

func TestClusterUsesTLSAndCredentials(t *testing.T) {
	const password = "secret-of-etcd"
	t.Parallel()
	c := newClusterLab(t, 1)
	e := c.etcds[0]
	serverCert, serverKey := selfSigned(t, "etcd", e.ip)
	cert, key := selfSigned(t, "client", labIP(101))
	otherCert, otherKey := selfSigned(t, "stranger", labIP(101))
	e.scheme = "https"
	e.flags = []string{"--cert-file", serverCert, "--key-file", serverKey, "--client-cert-auth", "--trusted-ca-file", cert}
	e.ctlFlags = []string{"--cacert", serverCert, "--cert", cert, "--key", key}
	c.startEtcd()
	for _, line := range []string{
		"user add root:" + password, "user grant-role root root", "user add lispms:" + password, "role add lispms",
		"role grant-permission lispms --prefix readwrite /ours/", "user grant-role lispms lispms", "auth enable",
	} {
		c.etcdctl(strings.Fields(line)...)
	}
	e.ctlFlags = append(e.ctlFlags, "--user", "root:"+password)
	join := func(ca, cert, key, password string) *clusterNode {
		c.access = "etcd: [\"" + e.clientURL() + "\"], prefix: /ours, username: lispms, password: " + password + ", tls_ca: " + ca + ", tls_cert: " + cert + ", tls_key: " + key
		return c.addNode("")
	}
	n1, n2 := join(serverCert, cert, key, password), join(serverCert, cert, key, password)
	refused := map[*clusterNode]string{
		join(serverCert, cert, key, password+"-not"):    "invalid user ID or password",
		join(serverCert, otherCert, otherKey, password): "certificate",
		join(otherCert, cert, key, password):            "certificate",
	}
	c.waitInStep(n1, n2)
	n1.root().want(201, "PUT", "/sites/b", siteBJSON)
	n2.waitFor(200, "/sites/b")
	for n, words := range refused {
		n.waitOutOfStep(words)
		n.root().want(404, "GET", "/sites/b", "")
	}

	// A restart of etcd voids the tokens that it has given out.
	c.killEtcd()
	c.startEtcd()
	c.until("a write", func() bool { return n2.root().call("PUT", "/sites/c", siteJSON("10.0.0.0/8")).status < 300 })
	n1.waitFor(200, "/sites/c")
	for _, n := range c.nodes {
		if _, metrics, _ := n.get("/metrics"); strings.Contains(n.output()+metrics, password) {
			t.Errorf("%s shows the password", n.name)
		}
	}
}

func TestPublicPackagesDoNotImportEtcd(t *testing.T) {
	t.Parallel()
	importsEtcd := func(packages ...string) bool {
		list := exec.Command("go", append([]string{"list", "-deps"}, packages...)...)
		list.Dir = testenv.ModuleRoot(t)
		return strings.Contains(string(valid(list.Output())), "go.etcd.io/etcd/")
	}
	if importsEtcd("./lisp", "./mapdb", "./authz", "./server", "./relay") || !importsEtcd("./internal/ms/cluster") {
		t.Error("etcd's client must be imported by internal/ms/cluster, and by no public package")
	}
}
