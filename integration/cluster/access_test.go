package cluster_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// selfSigned writes a certificate that is its own authority, and its key.
func selfSigned(t testing.TB, name, ip string) (cert, key string) {
	private := check.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(ip)}}
	save := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), name+".pem")
		check.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return save("CERTIFICATE", check.Must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))),
		save("PRIVATE KEY", check.Must(x509.MarshalPKCS8PrivateKey(private)))
}

func TestClusterUsesTLSAndCredentials(t *testing.T) {
	const password = "secret-of-etcd"
	t.Parallel()
	c := clusterlab.Prepare(t, 1)
	e := c.Etcds[0]
	serverCert, serverKey := selfSigned(t, "etcd", e.IP)
	cert, key := selfSigned(t, "client", clusterlab.IP(101))
	otherCert, otherKey := selfSigned(t, "stranger", clusterlab.IP(101))
	e.Scheme = "https"
	e.Flags = []string{"--cert-file", serverCert, "--key-file", serverKey, "--client-cert-auth", "--trusted-ca-file", cert}
	e.CtlFlags = []string{"--cacert", serverCert, "--cert", cert, "--key", key}
	c.StartEtcd()
	for _, line := range []string{
		"user add root:" + password, "user grant-role root root", "user add lispms:" + password, "role add lispms",
		"role grant-permission lispms --prefix readwrite /ours/", "user grant-role lispms lispms", "auth enable",
	} {
		c.Etcdctl(strings.Fields(line)...)
	}
	// Checking a password is slow on purpose, and on a busy machine outlasts the default of 2 s.
	e.CtlFlags = append(e.CtlFlags, "--user", "root:"+password, "--dial-timeout", "15s")
	join := func(ca, cert, key, password string) *clusterlab.Node {
		c.Access = "etcd: [\"" + e.ClientURL() + "\"], prefix: /ours, username: lispms, password: " + password + ", tls_ca: " + ca + ", tls_cert: " + cert + ", tls_key: " + key
		return c.AddNode("")
	}
	n1, n2 := join(serverCert, cert, key, password), join(serverCert, cert, key, password)
	refused := map[*clusterlab.Node]string{
		join(serverCert, cert, key, password+"-not"):    "invalid user ID or password",
		join(serverCert, otherCert, otherKey, password): "certificate",
		join(otherCert, cert, key, password):            "certificate",
	}
	c.WaitInStep(n1, n2)
	n1.Root().Want(201, "PUT", "/sites/b", rig.SiteBJSON)
	n2.WaitFor(200, "/sites/b")
	for n, words := range refused {
		waitOutOfStep(n, words)
		n.Root().Want(404, "GET", "/sites/b", "")
	}

	// A restart of etcd voids the tokens that it has given out.
	c.KillEtcd()
	c.StartEtcd()
	c.Until("a write", func() bool { return n2.Root().Call("PUT", "/sites/c", siteJSON("10.0.0.0/8")).Status < 300 })
	n1.WaitFor(200, "/sites/c")
	for _, n := range c.Nodes {
		if _, metrics, _ := n.Get("/metrics"); strings.Contains(n.Output()+metrics, password) {
			t.Errorf("%s shows the password", n.Name)
		}
	}
}
