package config

import (
	"fmt"
	"net/url"
	"reflect"
	"regexp"
	"strings"
)

// nodePattern is a DNS label, since the zone lists nodes by name.
var (
	nodePattern   = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	prefixPattern = regexp.MustCompile(`^(/[A-Za-z0-9._-]+)+/?$`)
)

// Cluster makes the server one node of several.
type Cluster struct {
	Node string   `json:"node"`
	Etcd []string `json:"etcd"`
	// Prefix is the start of every key in etcd.
	Prefix       string `json:"prefix,omitempty"`
	Username     string `json:"username,omitempty"`
	Password     Secret `json:"password,omitempty"`
	PasswordFile string `json:"password_file,omitempty"`
	TLSCA        string `json:"tls_ca,omitempty"`
	TLSCert      string `json:"tls_cert,omitempty"`
	TLSKey       string `json:"tls_key,omitempty"`
}

// IsSet reports whether there is a cluster.
func (c Cluster) IsSet() bool { return !reflect.ValueOf(c).IsZero() }

// UsesTLS reports whether etcd is reached by HTTPS.
func (c Cluster) UsesTLS() bool { return len(c.Etcd) > 0 && strings.HasPrefix(c.Etcd[0], "https:") }

func (c *Cluster) readFiles(at *place, dir string) {
	c.TLSCA, c.TLSCert, c.TLSKey = besideFile(dir, c.TLSCA), besideFile(dir, c.TLSCert), besideFile(dir, c.TLSKey)
	c.Password = at.secretOrFile("password", c.Password, c.PasswordFile, dir)
	c.PasswordFile = ""
}

func (c Cluster) validate(at *place) {
	if !c.IsSet() {
		return
	}
	if !nodePattern.MatchString(c.Node) {
		at.key("node").fail("expected this node's name: 1 to 63 lower-case letters, digits or inner hyphens")
	}
	if len(c.Etcd) == 0 {
		at.key("etcd").fail("expected at least one URL, such as https://192.0.2.1:2379")
	}
	for i, endpoint := range c.Etcd {
		// The text is not quoted: it may hold a password.
		switch u, err := url.Parse(endpoint); {
		case err != nil || u.Port() == "" || u.Hostname() == "" || !strings.HasPrefix(endpoint, "http://") && !strings.HasPrefix(endpoint, "https://") ||
			u.User != nil || strings.Trim(u.Path, "/") != "":
			at.key("etcd").item(i).fail("expected a URL such as https://192.0.2.1:2379, with a port and without a user or a path")
		case (u.Scheme == "https") != c.UsesTLS():
			at.key("etcd").item(i).fail("expected all URLs to be http or all to be https")
		}
	}
	switch {
	case c.Prefix != "" && !prefixPattern.MatchString(c.Prefix):
		at.key("prefix").fail(fmt.Sprintf("expected a path such as /lispms, found %.64q", c.Prefix))
	case (c.Username == "") != (c.Password == ""):
		at.fail("expected both username and password, or neither")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		at.fail("expected both tls_cert and tls_key, or neither")
	case c.TLSCA+c.TLSCert != "" && !c.UsesTLS():
		at.key("etcd").fail("expected https URLs, since TLS files are set")
	}
}
