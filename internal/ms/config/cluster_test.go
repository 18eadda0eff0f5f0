package config

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/conftest"
)

const (
	plainCluster  = "cluster:\n  node: a\n  etcd: http://192.0.2.1:2379\n"
	secureCluster = "cluster:\n  node: a\n  etcd: [https://192.0.2.1:2379, \"https://[2001:db8::1]:2379/\"]\n"
)

func TestClusterKeys(t *testing.T) {
	if Default().Cluster.IsSet() || mustLoad(t, plainCluster).Cluster.UsesTLS() {
		t.Error("there is a cluster by default, or TLS for http")
	}
	dir := t.TempDir()
	conftest.Write(t, filepath.Join(dir, "password"), "hunter2\r\n")
	cfg, err := Load(conftest.Write(t, filepath.Join(dir, "a.yaml"), secureCluster+
		"  prefix: /east/lispms\n  username: u\n  password_file: password\n  tls_ca: ca.pem\n  tls_cert: /etc/a.pem\n  tls_key: a.key\n"))
	if err != nil {
		t.Fatal(err)
	}
	conftest.Same(t, cfg.Cluster, Cluster{
		Node: "a", Etcd: []string{"https://192.0.2.1:2379", "https://[2001:db8::1]:2379/"}, Prefix: "/east/lispms", Username: "u", Password: "hunter2",
		TLSCA: filepath.Join(dir, "ca.pem"), TLSCert: "/etc/a.pem", TLSKey: filepath.Join(dir, "a.key"),
	}, nil)
	if !cfg.Cluster.IsSet() || !cfg.Cluster.UsesTLS() {
		t.Error("want a cluster with TLS")
	}
}

func TestClusterFaults(t *testing.T) {
	named := func(node string) string { return strings.Replace(plainCluster, "node: a", "node: "+node, 1) }
	at := func(urls string) string { return "cluster:\n  node: a\n  etcd: [" + urls + "]" }
	const badName, badURL = "2: cluster.node: expected this node's name", "3: cluster.etcd[0]: expected a URL"
	for text, want := range map[string]string{
		"cluster: {etcd: http://a:1}":        "1: cluster.node: expected this node's name",
		"cluster: {node: a}":                 "1: cluster.etcd: expected at least one URL",
		named("a/b"):                         badName,
		named("East"):                        badName,
		named("a-"):                          badName,
		named(strings.Repeat("a", 64)):       badName,
		at("192.0.2.1:2379"):                 badURL,
		at("http://a"):                       badURL,
		at("unix://a:1"):                     badURL,
		at("http://a:1/v3"):                  badURL,
		at("http://u:hunter2@a:1"):           badURL,
		at("http://a:1, https://b:1"):        "3: cluster.etcd[1]: expected all URLs to be http or all to be https",
		plainCluster + "  prefix: lispms":    "4: cluster.prefix: expected a path",
		plainCluster + "  prefix: /":         "4: cluster.prefix: expected a path",
		plainCluster + "  prefx: /a":         "4: cluster.prefx: unknown key; did you mean prefix?",
		plainCluster + "  username: u":       "cluster: expected both username and password",
		plainCluster + "  password: hunter2": "cluster: expected both username and password",
		plainCluster + "  username: u\n  password_file: absent": "5: cluster.password_file: ",
		plainCluster + "  tls_ca: ca.pem":                       "3: cluster.etcd: expected https URLs",
		secureCluster + "  tls_cert: a.pem":                     "cluster: expected both tls_cert and tls_key",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngot %v, want %q and no password", text, err, want)
		}
	}
}
