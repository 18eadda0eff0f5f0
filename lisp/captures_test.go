package lisp

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// captured returns a capture's datagrams by frame number.
func captured(t *testing.T, name string) map[int]pcap.Frame {
	t.Helper()
	frames, err := pcap.ReadFile(testenv.Capture(t, name+".pcap"))
	must(t, err)
	byNumber := map[int]pcap.Frame{}
	for _, frame := range frames {
		byNumber[frame.Number] = frame
	}
	return byNumber
}

// summary decodes a datagram into words, each with a space on both sides.
func summary(frame pcap.Frame) (string, error) {
	if frame.Dst.Port() == DataPort {
		h, p, err := decodeData(frame.Payload)
		return fmt.Sprintf(" data nonce=%t %s > %s ", h.HasNonce, p.Source, p.Destination), err
	}
	return controlSummary(frame.Payload)
}

var errOtherType = errors.New("a type without a decoder")

func controlSummary(wire []byte) (string, error) {
	m := blank(TypeOf(wire))
	if m == nil {
		return "", errOtherType
	}
	if err := m.Decode(wire); err != nil {
		return "", err
	}
	switch m := m.(type) {
	case *ECM:
		inner, err := controlSummary(m.Message)
		return fmt.Sprintf(" port=%d%s", m.Source.Port(), inner), err
	case *MapRequest:
		q := m.Queries[0]
		return fmt.Sprintf(" %s asks %s nonce=%016x rlocs=%v xtr=%x %s ", m.SourceEID, q.EID, m.Nonce, m.ITRRLOCs, m.Identity.XTRID,
			letters("PSN", m.Probe, m.Solicit, q.Subscribe)), nil
	case *MapReply:
		return fmt.Sprintf(" reply nonce=%016x%s", m.Nonce, recordsSummary(m.Records)), nil
	case *MapRegister:
		return " register " + letters("PITaM", m.ProxyReply, m.HasIdentity, m.UseTTL, m.Merge, m.WantNotify) + bodySummary(&m.SignedBody), nil
	}
	return fmt.Sprintf(" notify ack=%t%s", m.(*MapNotify).Ack, bodySummary(bodyOf(m))), nil
}

func letters(names string, set ...bool) string {
	text := "flags="
	for i := range set {
		if set[i] {
			text += names[i : i+1]
		}
	}
	return text
}

// bodySummary leaves out the leading zeros of the xTR-ID.
func bodySummary(b *SignedBody) string {
	return fmt.Sprintf(" nonce=%016x auth=%d/%d/%d xtr=%s site=%x%s", b.Nonce, b.Auth.KeyID, b.Auth.Algorithm, b.Auth.Length,
		strings.TrimPrefix(fmt.Sprintf("%x", b.Identity.XTRID), "0000000000000000"), b.Identity.SiteID, recordsSummary(b.Records))
}

// recordsSummary marks an opaque locator with "+".
func recordsSummary(records []Record) string {
	text := fmt.Sprintf(" records=%d ", len(records))
	for _, r := range records {
		text += fmt.Sprintf("%s ttl=%d ", r.EID, r.TTL)
		if r.Authoritative {
			text += "A "
		}
		if r.Locators.Len() == 0 {
			text += r.Action.String() + " "
		}
		for l := range r.Locators.All() {
			address := ""
			if l.Addr.IsValid() {
				address = l.Addr.String()
			}
			if l.Opaque {
				address += "+"
			}
			text += fmt.Sprintf("%s(%d/%d) ", address, l.Priority, l.Weight)
		}
	}
	return text
}

// capturedValues holds what the notes beside the captures say of each frame.
// Semicolons part the phrases that its summary must have.
var capturedValues = map[string]map[int]string{
	"lispers-register-sha1": {
		1: "flags=PITM nonce=01dfdfdfddccbbaa auth=0/1/20 xtr=745a1dfbe664e4ec site=0 records=1 198.51.100.0/28 ttl=3 A 192.0.2.11(1/100)",
		2: "notify ack=false nonce=01dfdfdfddccbbaa auth=0/1/20; 198.51.100.0/28",
	},
	"lispers-register-sha256-keyid": {1: "auth=7/2/32 xtr=aae36ae1e78bceba site=1234; 2001:db8:a:1::/64 ttl=3 A 192.0.2.11(1/60) 2001:db8:ffff::11(2/40)"},
	"lispers-register-iid-multi": {1: "xtr=92de6a61a818a106; records=4; [1000]198.51.100.16/28; [1000]2001:db8:a:2::/64; [16777217]198.51.100.16/28;" +
		"[1000]198.51.100.33/32 ttl=3 A 192.0.2.11(1/50) 192.0.2.12(1/50)"},
	"lispers-register-mac":     {1: "xtr=df746d5fba20f677; [2000]00:00:00:5e:a1:53/48; 00:00:00:5e:a2:53/48"},
	"lispers-register-name":    {1: "xtr=d0e9370942462a2b; [3000]name:printer-one; name:host.example.com"},
	"lispers-register-elp-rle": {1: "xtr=aafe8284ef7584cf; 198.51.100.104/29 ttl=3 A 192.0.2.11+(1/100); 198.51.100.112/29 ttl=3 A 192.0.2.11+(1/100)"},
	"lispers-register-locators": {1: "xtr=0262748cefa02ba6; 198.51.100.64/29 ttl=3 A 192.0.2.11(1/100);" +
		"198.51.100.80/29 ttl=3 A +(1/100); 198.51.100.88/29 ttl=3 A +(1/100)"},
	"lispers-register-geo-json": {
		1: "xtr=e909c9d224f7dbb2; 198.51.100.72/29 ttl=3 A 192.0.2.11(1/100)",
		2: "nonce=02dfdfdfddccbbaa; 198.51.100.96/29 ttl=3 A 192.0.2.11(1/100)", // the inner length is wrong
	},
	"lispers-register-ipv6-transport": {1: "flags=PITM; xtr=9bca9b6476cdf6f1; 198.51.100.144/28 ttl=3 A 2001:db8:ffff::11(1/100)"},
	"lispers-register-merge": {
		1:  "flags=PITaM; xtr=0b14d6f56202e89e site=4d; 198.51.100.128/28",
		6:  "flags=PITaM; xtr=5025d0723ff0a946 site=4d; 198.51.100.128/28",
		7:  "notify; 192.0.2.11(1/50); 192.0.2.12(1/50)",
		13: "reply; 198.51.100.128/28 ttl=1440; 192.0.2.11(1/50); 192.0.2.12(1/50)",
	},
	"lispers-register-no-auth": {1: "flags=PIT; auth=0/0/0; 198.51.100.224/28"},
	"lispers-notify-ack":       {1: "xtr=92a2e8bf2044fba8; 198.51.100.0/28", 3: "notify ack=true nonce=01dfdfdfddccbbaa; records=0"},
	"lispers-request-reply": {
		1: "asks 2001:db8:a:1::5/128", 2: "2001:db8:a:1::/64 ttl=1440 192.0.2.11(1/60) 2001:db8:ffff::11(2/40)",
		3: "asks [1000]198.51.100.33/32", 4: "[1000]198.51.100.33/32 ttl=1440 192.0.2.11(1/50) 192.0.2.12(1/50)",
		5: "asks [1000]2001:db8:a:2::5/128", 6: "[1000]2001:db8:a:2::/64",
		7: "asks 198.51.100.65/32", 8: "198.51.100.64/29 ttl=1440 192.0.2.11(1/100)",
		9: "asks 198.51.100.81/32", 10: "198.51.100.80/29 ttl=1440 +(1/100)",
	},
	"lispers-request-negative": {
		2: "198.51.100.250/32 ttl=15 natively-forward",
		3: "asks 198.51.100.195/32", 4: "198.51.100.192/28 ttl=1 natively-forward",
		6: "[1000]198.51.100.200/32 ttl=1 natively-forward",
		8: "2001:db8:dead::1/128 ttl=15 natively-forward",
	},
	"lispers-request-mac-name": {
		1: "asks [2000]00:00:00:5e:a1:53/48 nonce=e323c1101d0edfdf",
		2: "nonce=e323c1101d0edfdf records=1 [2000]00:00:00:5e:a1:53/48 ttl=1440 192.0.2.11(1/100)",
		3: "asks [3000]name:printer-one nonce=214fc1101d0edfdf",
		4: "nonce=214fc1101d0edfdf records=1 [3000]name:printer-one ttl=1440 192.0.2.11(1/100)",
	},
	"lispers-pubsub": {
		1: "198.51.100.2/32 asks 198.51.100.34/32 nonce=98a5a78ee67f8f54; xtr=0af6ed82107a526043f9da69a8823be9 flags=N",
		2: "notify; ttl=1440; 192.0.2.12(1/100)",
		3: "flags=PIT; 198.51.100.32/28",
		4: "nonce=98a5a78ee67f8f54 auth=0/0/0; 198.51.100.34/32 ttl=3; 192.0.2.12(1/50) 2001:db8:ffff::12(1/50)",
	},
	"lispers-pubsub-ack": {
		1: "asks [1000]198.51.100.50/32 nonce=b3e1c1101d0edfdf", 3: "[1000]198.51.100.48/28",
		4: "192.0.2.12(1/50) 192.0.2.14(1/50)", 5: "ack=true; auth=0/0/0; records=1",
	},
	"lispers-info-request": {5: "198.51.100.208/28 ttl=3 A 192.0.2.11(1/100)"},
	"lispers-xtr-traffic": {
		1:  "flags=IT; [100]198.51.100.0/28; [100]2001:db8:a:a::/64",
		2:  "flags=IT; [100]198.51.100.16/28; [100]2001:db8:a:b::/64",
		3:  "port=54385 [100]198.51.100.2/32 asks [100]198.51.100.18/32 nonce=404fd9009a3f5994 rlocs=[192.0.2.11 2001:db8:ffff::11]",
		5:  "nonce=404fd9009a3f5994 records=1 [100]198.51.100.16/28 ttl=1440 A",
		6:  "asks none; flags=P",
		9:  "data nonce=true [100]198.51.100.2/32 > [100]198.51.100.18/32",
		26: "data nonce=true [100]2001:db8:a:a::2/128 > [100]2001:db8:a:b::2/128",
	},
	"lig-ipv4": {
		1: "port=43190 none asks 198.51.100.145/32 nonce=3aecb73464020d7b",
		2: "nonce=3aecb73464020d7b records=1 198.51.100.144/28 ttl=1440 2001:db8:ffff::11(1/100)",
		3: "asks 198.51.100.250/32", 4: "198.51.100.250/32 ttl=15 natively-forward",
	},
	"lig-ipv6": {
		1: "port=50790 none asks 2001:db8:a:1::5/128", 2: "2001:db8:a:1::/64",
		3: "port=61131 none asks 2001:db8:a:1::5/128", 4: "2001:db8:a:1::/64",
		5: "port=37875 none asks 198.51.100.145/32", 6: "198.51.100.144/28",
	},
	"lig-iid": {
		1: "asks [1000]198.51.100.17/32", 2: "[1000]198.51.100.16/28",
		3: "asks [1000]2001:db8:a:2::5/128", 4: "[1000]2001:db8:a:2::/64",
		5: "asks 198.51.100.250/32", 6: "198.51.100.250/32 ttl=15 natively-forward",
	},
	"oor-forwarded": {
		1: "flags=M; auth=0/1/20; 198.51.100.0/25 ttl=10 A 192.0.2.2(1/100)", 6: "2001:db8:b::/48 ttl=10 A 192.0.2.3(1/100)",
		35: "asks 203.0.113.200/32", 36: "203.0.113.128/25 ttl=15; natively-forward",
	},
	"oor-petr": {
		1: "flags=PM", 2: "asks 0.0.0.0/0; flags=S", 8: "asks 0.0.0.0/0; flags=S",
		13: "data nonce=false 198.51.100.1/32 > 203.0.113.1/32", 16: "data nonce=false 203.0.113.1/32 > 198.51.100.1/32",
	},
	// These three are as tshark shows them.
	"tcpdump-lisp_eid_register": {2: "nonce=c4218228892d20a4 auth=0/1/20 xtr=9787ad753caf58a713fa6920e6d27a8f site=0 records=2 " +
		"10.30.1.100/32 ttl=1440 A 20.20.8.253(1/100) 10.30.1.96/32 ttl=1440 A 20.20.8.251(1/100) 20.20.8.252(1/100)"},
	"tcpdump-lisp_eid_notify": {1: "records=3; 10.30.1.80/32 ttl=1440 A 20.20.8.239(1/100)", 2: "xtr=9787ad753caf58a713fa6920e6d27a8f site=0 records=2"},
	"tcpdump-lisp_ipv6":       {1: "register; 2001:db8:85a3::/80; 2001:db8:95a3::/80", 2: "notify; 2001:db8:85a3::/80"},
}

// capturedRefusals lists the only frames that do not decode.
var capturedRefusals = map[string]map[int]error{
	"lispers-info-request":    {1: errOtherType, 2: errOtherType, 3: errOtherType, 4: errOtherType},
	"lispers-xtr-traffic":     {20: ErrUnsupportedEID, 22: ErrUnsupportedEID}, // multicast
	"tcpdump-lisp_eid_notify": {3: ErrMalformed},                              // the I bit without an xTR-ID
}

func TestCapturesDecodeToTheirKnownValues(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(filepath.Dir(testenv.Capture(t, "README.md")), "*.pcap"))
	must(t, err)
	if len(files) < len(capturedValues) {
		t.Fatalf("found %d captures, want %d", len(files), len(capturedValues))
	}
	for name, values := range capturedValues {
		t.Run(name, func(t *testing.T) {
			summaries := map[int]string{}
			for number, frame := range captured(t, name) {
				summaries[number], err = summary(frame)
				if want := capturedRefusals[name][number]; !errors.Is(err, want) {
					t.Errorf("frame %d: got error %v, want %v", number, err, want)
				}
			}
			for number, phrases := range values {
				for phrase := range strings.SplitSeq(phrases, ";") {
					if !strings.Contains(summaries[number], " "+strings.TrimSpace(phrase)+" ") {
						t.Errorf("frame %d lacks %q:\n%s", number, phrase, summaries[number])
					}
				}
			}
		})
	}
}

func TestCapturedMACsVerifyAndAreReproduced(t *testing.T) {
	for _, c := range []struct {
		name, secret string
		frames       []int
	}{
		{"lispers-register-sha1", "sha1-secret", []int{1, 2}},
		{"lispers-register-sha256-keyid", "sha256-secret", []int{1, 2}},
		{"lispers-register-iid-multi", "iid-secret", []int{1, 2}},
		{"lispers-register-mac", "mac-secret", []int{1, 2}},
		{"lispers-register-name", "name-secret", []int{1, 2}},
		{"lispers-register-elp-rle", "locator-secret", []int{1, 2}},
		{"lispers-register-locators", "locator-secret", []int{1, 2}},
		{"lispers-register-geo-json", "locator-secret", []int{1, 2, 3, 4}},
		{"lispers-register-ipv6-transport", "v6-secret", []int{1, 2}},
		{"lispers-register-merge", "merge-secret", []int{1, 2, 6, 7}},
		{"lispers-notify-ack", "sub-secret", []int{1, 2, 3}},
		{"lispers-pubsub", "pub-secret", []int{3}},
		{"lispers-pubsub-ack", "pub-secret", []int{3}},
		{"lispers-info-request", "nat-secret", []int{5, 6}},
		{"lispers-xtr-traffic", "site-a-secret", []int{1, 38}},
		{"lispers-xtr-traffic", "site-b-secret", []int{2, 39}},
		{"oor-forwarded", "oor-key", []int{1, 2, 3, 4, 5, 6, 7, 8}},
		{"oor-petr", "oor-key", []int{1, 3, 4, 5, 6, 7, 9, 10}},
	} {
		var signer Signer
		frames := captured(t, c.name)
		for _, number := range c.frames {
			wire := frames[number].Payload
			m := blank(TypeOf(wire))
			must(t, m.Decode(wire))
			body := bodyOf(m)
			if signer.Verify(wire, body, []byte("a guess")) || !signer.Verify(wire, body, []byte(c.secret)) {
				t.Errorf("%s, frame %d: wrong verdict", c.name, number)
			}
			resigned := slices.Clone(wire)
			clear(resigned[16 : 16+body.Auth.Length])
			signer.Sign(resigned, body, []byte(c.secret))
			wantBytes(t, resigned, wire)
			// The records come out as they went in, in every spelling.
			records := appendRecords(nil, body.Records)
			wantBytes(t, records, wire[16+int(body.Auth.Length):len(wire)-body.trailerLen])
		}
	}
}
