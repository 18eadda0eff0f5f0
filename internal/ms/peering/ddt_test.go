package peering

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/authz"
)

// The bytes here are worked out from RFC 8111 §6.4 and RFC 8060 §4.1, §4.7.
const (
	nodeReferral = "10"
	hole         = "90"

	slash16       = "0001 0a010000"
	everyInstance = "0000"
	instances0To7 = "4003 0000 021d 0006 00000000 0000"
	instance0     = "4003 0000 0220 0006 00000000 0000"
	instance7     = "4003 0000 0220 0006 00000007 0000"
)

func node(n byte) string { return fmt.Sprintf("0001 c00002%02x", n) }

// referralHex is a record with one node and one signature.
func referralHex(action string, bits int, eid, child string) string {
	const signature = "000005a0 70000000 60000000 1234 0004 02 000000 deadbeef"
	return fmt.Sprintf("000005a0 01 %02x %s 00 1000 %s 00000000 0001 %s %s", bits, action, eid, child, signature)
}

func (g *rig) referRaw(asked datagrams, records ...string) datagrams {
	g.t.Helper()
	text := fmt.Sprintf("600000%02x %016x %s", len(records), g.nonce(asked), strings.Join(records, ""))
	message, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		g.t.Fatal(err)
	}
	return g.message(asked[len(asked)-1].Remote.Addr().As4()[3], message)
}

func TestEveryFormOfReferralIsFollowedAndCached(t *testing.T) {
	plain := referralHex(nodeReferral, 16, slash16, node(110))
	withChild := func(child string) []string { return []string{referralHex(nodeReferral, 16, slash16, child)} }
	for name, records := range map[string][]string{
		"child with two keys": withChild("4003 0000 0b00 0012 02000200 0002beef 0002cafe" + node(110)),
		"key inside a list":   withChild("4003 0000 0100 0016 4003 0000 0b00 000e 01000200 0002beef" + node(110)),
		"second of a list":    withChild("4003 0000 0100 0018 0002 fe800000000000000000000000000001" + node(110)),
		"whole instance":      {referralHex(nodeReferral, 0, instance0, node(110))},
		"range of instances":  {referralHex(nodeReferral, 29, instances0To7, node(110))},
		"whole tree":          {referralHex(nodeReferral, 0, everyInstance, node(110))},
		"after a wider one":   {referralHex(nodeReferral, 0, instance0, node(66)), plain},
		"after another kind":  {referralHex(nodeReferral, 0, "4003 0000 c800 0001 ff", node(66)), plain},
	} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, true)
			g.want(g.referRaw(g.request(7, "10.1.0.1"), records...), "ask 110")
			g.want(g.request(7, "10.1.0.2"), "ask 110")
		})
	}
}

func TestWalkDescendsThroughInstancesAndSeesLoopsThere(t *testing.T) {
	g := newRig(t, true)
	asked := g.request(7, "10.1.0.1")
	g.want(g.referRaw(asked, referralHex(nodeReferral, 0, instance7, node(66))), "")
	g.wantDrops(authz.PeerOverclaim, 1)
	for i, eid := range []string{everyInstance, instances0To7, instance0, "0001 00000000"} {
		child := byte(110 + i)
		asked = g.want(g.referRaw(asked, referralHex(nodeReferral, 0, eid, node(child))), fmt.Sprint("ask ", child))
	}
	g.want(g.referRaw(asked, referralHex(nodeReferral, 0, instance0, node(110))), "")
	g.wantDrops(authz.PeerUnavailable, 1)
}

func TestHoleOfAWholeInstanceStaysWithinThePeersPrefixes(t *testing.T) {
	g := newRig(t, true)
	sent := g.referRaw(g.request(7, "10.200.0.1"), referralHex(hole, 0, instance0, "0000"))
	g.want(sent, "10.128.0.0/9 (0, 15m) to 7")
}
