package config

import (
	"net/url"
	"reflect"
	"regexp"
	"strings"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

var (
	// nodePattern is a DNS label, since the zone lists nodes by name.
	nodePattern   = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	prefixPattern = regexp.MustCompile(`^(/[A-Za-z0-9._-]+)+/?$`)
)

// Cluster makes the server one node of several.
type Cluster struct {
	Node string   `json:"node"`
	Etcd []string `json:"etcd"`
	// Prefix is the start of every key in etcd.
	Prefix       string        `json:"prefix,omitempty"`
	Username     string        `json:"username,omitempty"`
	Password     object.Secret `json:"password,omitempty"`
	PasswordFile string        `json:"password_file,omitempty"`
	TLSCA        string        `json:"tls_ca,omitempty"`
	TLSCert      string        `json:"tls_cert,omitempty"`
	TLSKey       string        `json:"tls_key,omitempty"`
}

// IsSet reports whether there is a cluster.
func (c Cluster) IsSet() bool { return !reflect.ValueOf(c).IsZero() }

// UsesTLS reports whether etcd is reached by HTTPS.
func (c Cluster) UsesTLS() bool { return len(c.Etcd) > 0 && strings.HasPrefix(c.Etcd[0], "https:") }

func (c *Cluster) loadFiles(at *yamlconf.Field, dir string) {
	c.TLSCA = files.Resolve(dir, c.TLSCA)
	c.TLSCert = files.Resolve(dir, c.TLSCert)
	c.TLSKey = files.Resolve(dir, c.TLSKey)
	object.LoadSecret(at, "password", &c.Password, &c.PasswordFile, dir)
}

func (c Cluster) validate(at *yamlconf.Field) {
	if !c.IsSet() {
		return
	}
	if !nodePattern.MatchString(c.Node) {
		at.Key("node").Fail("expected this node's name: 1 to 63 lower-case letters, digits or inner hyphens")
	}
	if len(c.Etcd) == 0 {
		at.Key("etcd").Fail("expected at least one URL, such as https://192.0.2.1:2379")
	}
	for i, endpoint := range c.Etcd {
		item := at.Key("etcd").Item(i)
		switch {
		case !isEtcdURL(endpoint):
			// The text is not quoted: it may hold a password.
			item.Fail("expected a URL such as https://192.0.2.1:2379, with a port and without a user or a path")
		case strings.HasPrefix(endpoint, "https:") != c.UsesTLS():
			item.Fail("expected all URLs to be http or all to be https")
		}
	}
	switch {
	case c.Prefix != "" && !prefixPattern.MatchString(c.Prefix):
		at.Key("prefix").Failf("expected a path such as /lispms, found %.64q", c.Prefix)
	case (c.Username == "") != (c.Password == ""):
		at.Fail("expected both username and password, or neither")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		at.Fail("expected both tls_cert and tls_key, or neither")
	case (c.TLSCA != "" || c.TLSCert != "") && !c.UsesTLS():
		at.Key("etcd").Fail("expected https URLs, since TLS files are set")
	}
}

func isEtcdURL(text string) bool {
	if !strings.HasPrefix(text, "http://") && !strings.HasPrefix(text, "https://") {
		return false
	}
	u, err := url.Parse(text)
	return err == nil && u.Hostname() != "" && u.Port() != "" && u.User == nil && strings.Trim(u.Path, "/") == ""
}
