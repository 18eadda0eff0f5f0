package rig

import (
	"strings"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
)

const OnLoopback = `listen: {control: ["@1:4342"], relay: ["@1:4341"], admin: "@1:8342"}` + "\n"

var KeyB = rawlisp.SHA256Key("secret-of-b")

// LeafB is the usual site. Each option is one more "key: value".
func LeafB(options ...string) string {
	return SiteWith(`{eid: 203.0.113.0/24, more_specifics: true}, {eid: "2001:db8:b::/48", more_specifics: true}`, options...)
}

func SiteWith(prefixes string, options ...string) string {
	return "sites:\n  - name: leaf-b\n    keys: [{id: 0, secret: secret-of-b}]\n    prefixes: [" + prefixes + "]\n" + Indented(options)
}

// LeafA is the usual subscriber.
func LeafA(options ...string) string {
	return "subscribers:\n  - name: leaf-a\n    rlocs: [\"@2/32\", \"2001:db8:ffff::2/128\"]\n" + Indented(options)
}

func SubscribingLeafA(options ...string) string {
	return LeafA("pubsub: {" + strings.Join(append(options, "keys: [{id: 3, secret: secret-of-a}, {id: 4, secret: spare-of-a}]"), ", ") + "}")
}

func Indented(options []string) string {
	var text strings.Builder
	for _, option := range options {
		text.WriteString("    " + option + "\n")
	}
	return text.String()
}

// TenSlashEight lets a site register anything in 10.0.0.0/8.
const TenSlashEight = "{eid: 10.0.0.0/8, more_specifics: true}"

const NonIPPrefixes = `{eid: "02:00:00:00:00:00/24", more_specifics: true}, {eid: "nsh:100.0/24", more_specifics: true}`

// PeerEast configures a peer that has its resolver at @9.
const PeerEast = "\npeers: [{name: east, prefixes: [{eid: 203.0.113.0/24}], resolvers: [\"@9\"]}]\n"

// WithoutEtcd makes a rig's server a node whose etcd is not there.
const WithoutEtcd = `cluster: {node: a, etcd: "http://@9:2379"}` + "\n"

const (
	SiteBJSON       = `{"keys": [{"secret": "secret-of-b"}], "prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}]}`
	SubscriberAJSON = `{"rlocs": ["@2"]}`
)
