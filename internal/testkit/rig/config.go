package rig

import (
	"strings"

	"github.com/lispms/lispms/internal/testkit/rawlisp"
)

// OnLoopback has the listeners that a rig gets unless its configuration begins with "listen:".
const OnLoopback = `listen: {control: ["@1:4342"], relay: ["@1:4341"], admin: "@1:8342"}` + "\n"

// KeyB is the key of LeafB.
var KeyB = rawlisp.SHA256Key("secret-of-b")

// LeafB is the usual site. Each option is one more "key: value".
func LeafB(options ...string) string {
	const prefixes = `{eid: 203.0.113.0/24, more_specifics: true}, {eid: "2001:db8:b::/48", more_specifics: true}`
	return SiteWith(prefixes, options...)
}

// SiteWith is LeafB with other prefixes.
func SiteWith(prefixes string, options ...string) string {
	return "sites:\n  - name: leaf-b\n    keys: [{id: 0, secret: secret-of-b}]\n" +
		"    prefixes: [" + prefixes + "]\n" + Indented(options)
}

// LeafA is the usual subscriber.
func LeafA(options ...string) string {
	return "subscribers:\n  - name: leaf-a\n    rlocs: [\"@2/32\", \"2001:db8:ffff::2/128\"]\n" + Indented(options)
}

// SubscribingLeafA is LeafA with keys for subscriptions. Each option is one more "key: value" of pubsub.
func SubscribingLeafA(options ...string) string {
	options = append(options, "keys: [{id: 3, secret: secret-of-a}, {id: 4, secret: spare-of-a}]")
	return LeafA("pubsub: {" + strings.Join(options, ", ") + "}")
}

// Indented returns options as lines of a site or a subscriber.
func Indented(options []string) string {
	var text strings.Builder
	for _, option := range options {
		text.WriteString("    " + option + "\n")
	}
	return text.String()
}

// TenSlashEight lets a site register anything in 10.0.0.0/8.
const TenSlashEight = "{eid: 10.0.0.0/8, more_specifics: true}"

// NonIPPrefixes lets a site register MAC addresses and service paths.
const NonIPPrefixes = `{eid: "02:00:00:00:00:00/24", more_specifics: true}, {eid: "nsh:100.0/24", more_specifics: true}`

// PeerEast configures a peer that has its resolver at @9.
const PeerEast = "\npeers: [{name: east, prefixes: [{eid: 203.0.113.0/24}], resolvers: [\"@9\"]}]\n"

// WithoutEtcd makes a rig's server a node whose etcd is not there.
const WithoutEtcd = `cluster: {node: a, etcd: "http://@9:2379"}` + "\n"

// LeafB and LeafA as bodies for the API.
const (
	SiteBJSON = `{"keys": [{"secret": "secret-of-b"}], ` +
		`"prefixes": [{"eid": "203.0.113.0/24", "more_specifics": true}]}`
	SubscriberAJSON = `{"rlocs": ["@2"]}`
)
