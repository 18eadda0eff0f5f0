package importer

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// outcome lists the sites as summarize writes them, and each note as its line and a part of its message.
type outcome struct{ sites, notes []string }

const unreadNote = " configure no site"

var sampleOutcomes = map[string]outcome{
	"ios-classic.cfg": {[]string{
		`ALDER 0:alder-sample-key 198.51.100.0/26 2001:db8:a::/48 @192.0.2.10 @2001:db8:ffff::10 "Alder bakery, two uplinks"`,
		`2 0:second-sample-key 203.0.113.0/24+`,
	}, []string{"2" + unreadNote}},
	"ios-instances.cfg": {[]string{
		`BIRCH_RED 0:birch-red-sample [110]198.51.100.0/24 [110]2001:db8:b::/48+`,
		`BIRCH_BLUE 0:birch-blue-sample 203.0.113.64/26 [120]198.51.100.0/24+`,
	}, []string{"3" + unreadNote, "15 route tag 64500", "16 route tag 64501"}},
	"iosxe-eid-record.cfg": {[]string{
		`cedar_campus 0:cedar-campus-sample-key [4210]198.51.100.0/25+ [4210]2001:db8:c::/64+ [4211]0.0.0.0/0+ [4211]::/0+ [8210]00:00:00:00:00:00/0+ "Cedar campus fabric"`,
	}, []string{"2" + unreadNote, "18 route-export", "31 any-mac", "32 allow-locator-default-etr"}},
	"iosxe-awkward.cfg": {[]string{
		`DAMSON 198.51.100.0/25 disabled`,
		`ELDER 198.51.100.128/25 disabled "ordered, key not agreed yet"`,
		`FIR 0:fir!sample#key 203.0.113.0/24+`,
		`FIR_ANNEX 0:annex-sample-key 203.0.113.128/28`,
		`GORSE 0:gorse-sample-key disabled`,
	}, []string{"1" + unreadNote, "5 type 6", "9 no key", "16 site ID 77", "17 host bits", "22 overlaps 203.0.113.0/24 of site FIR", "25 register nothing"}},
	"nxos-sites.cfg": {[]string{
		`HAZEL-DC 0:hazel-sample-key 198.51.100.0/24+ 2001:db8:d::/48 @192.0.2.21 @192.0.2.22 "Hazel data centre"`,
		`IVY-DC [30]203.0.113.0/25+ disabled`,
	}, []string{"1" + unreadNote, "10 route tag 64502", "16 type 3"}},
	"oor-ms.conf": {[]string{
		`site-198.51.100.0-25 0:juniper-sample-key 198.51.100.0/25+`,
		`site-2001-db8-e-48 0:juniper-sample-key 2001:db8:e::/48`,
		`site-40-203.0.113.7-32 0:kauri-sample-key [40]203.0.113.7/32 proxy`,
		`mapping 198.51.100.192/26 10m 192.0.2.30,1,100`,
	}, []string{"2" + unreadNote, "27 DDT peer 192.0.2.6", "36 static mapping", "46 RTR"}},
	"lispers-sites.config": {[]string{
		`larch 0:larch-sample-key 198.51.100.0/25+ [50]2001:db8:f::/48 @192.0.2.50 @192.0.2.51 proxy "Larch print shop, main building"`,
		`maple 0:maple-sample-key 203.0.113.0/24 disabled`,
	}, []string{"5 not a site", "9 user-account", "24 force-proxy-reply", "25 force-ttl 300", "29 priority 1", "30 weight 50", "38 shut down"}},
	"lispers-open.config": {[]string{
		`nutmeg-vpn 1:nutmeg-old-sample 2:nutmeg-new-sample [60]0.0.0.0/0+ [60]::/0+`,
		`olive-roaming 0:olive-sample-key [61]203.0.113.0/24+ proxy`,
	}, []string{"5 not a site", "9 rtr-list", "16 whole of instance 60", "29 force-nat-proxy-reply", "30 action drop", "34 dashed line"}},
}

func prefixEID(p object.Prefix) lisp.EID { return lisp.MustParseEID(p.EID).WithInstance(p.Instance) }

func summarize(r *Result) (lines []string) {
	when := func(condition bool, text string) string {
		if condition {
			return text
		}
		return ""
	}
	for _, s := range r.Sites {
		line := s.Name
		for _, key := range s.Keys {
			line += fmt.Sprintf(" %d:%s", key.ID, string(key.Secret))
		}
		for _, p := range s.Prefixes {
			line += " " + prefixEID(p).String() + when(p.MoreSpecifics, "+")
		}
		for _, rloc := range s.AllowedRLOCs {
			line += " @" + rloc
		}
		lines = append(lines, line+when(s.ProxyReply, " proxy")+when(s.Disabled, " disabled")+when(s.Description != "", ` "`+s.Description+`"`))
	}
	for _, m := range r.Mappings {
		record, _ := m.Compile()
		line := fmt.Sprintf("mapping %s %s", record.EID, m.TTL)
		for _, l := range m.Locators {
			line += fmt.Sprintf(" %s,%d,%d", l.RLOC, *l.Priority, *l.Weight)
		}
		lines = append(lines, line)
	}
	return lines
}

func validServer(t testing.TB, r *Result) *config.Server {
	t.Helper()
	cfg := config.Default()
	cfg.Sites, cfg.Mappings = r.Sites, r.Mappings
	if err := cfg.Validate(); err != nil {
		t.Fatalf("the result is not valid: %v", err)
	}
	return cfg
}

func (want outcome) check(t *testing.T, raw []byte) {
	t.Helper()
	r := importRaw(t, raw)
	validServer(t, r)
	if got := summarize(r); !slices.Equal(got, want.sites) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want.sites, "\n"))
	}
	if !slices.EqualFunc(r.Notes, want.notes, func(n Note, want string) bool {
		line, part, _ := strings.Cut(want, " ")
		return fmt.Sprint(n.Line) == line && strings.Contains(n.Message, part)
	}) {
		t.Errorf("got notes %v, want %q", r.Notes, want.notes)
	}
	for _, secret := range []string{"sample", "s3cret", "not-a-site-key", "never-read", "QbT", "5c1e07"} {
		if strings.Contains(fmt.Sprint(r.Notes), secret) {
			t.Errorf("a note holds the key %q", secret)
		}
	}
}

func importRaw(t *testing.T, raw []byte) *Result {
	t.Helper()
	text, err := files.Decode(raw)
	if err != nil {
		t.Fatal(err)
	}
	r, err := readText(text, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func sampleFile(t testing.TB, name string) []byte {
	t.Helper()
	raw, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func TestSamples(t *testing.T) {
	wide := func(order binary.AppendByteOrder, text string) (raw []byte) {
		for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
			raw = order.AppendUint16(raw, unit)
		}
		return raw
	}
	for name, want := range sampleOutcomes {
		text := string(sampleFile(t, name))
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		for form, raw := range map[string][]byte{
			"plain": []byte(text), "BOM": []byte("\ufeff" + text), "CRLF": []byte(windows),
			"UTF-16LE": wide(binary.LittleEndian, windows), "UTF-16BE": wide(binary.BigEndian, text),
		} {
			t.Run(name+"/"+form, func(t *testing.T) { want.check(t, raw) })
		}
	}
}

func TestImportedSitesRegister(t *testing.T) {
	for name := range sampleOutcomes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg := validServer(t, importRaw(t, sampleFile(t, name)))
			cfg.Listen, cfg.DataDir = config.Listen{Control: []string{"127.0.0.1:0"}, Relay: []string{"127.0.0.1:0"}, Admin: "127.0.0.1:0"}, t.TempDir()
			n, err := node.Start(cfg, node.Options{})
			if err != nil {
				t.Fatal(err)
			}
			defer n.Close()
			conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(n.Addrs(lisp.ControlPlane)[0]))
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()

			// Refusals go first: an answer to one would come before the last acceptance.
			var refused, accepted [][]byte
			for _, site := range cfg.Sites {
				for _, prefix := range site.Prefixes {
					for _, guess := range []object.Secret{"", `QbT^aHWe_KdZ]fRLcP\YgMhBNXiAAB`, "5c1e07b9a4d2f86370ab19ce44d0e2f1", "not-a-site-key"} {
						refused = append(refused, signedRegister(site, prefix, object.Key{Secret: guess}, 0))
					}
					for _, key := range site.Keys {
						if site.Disabled {
							refused = append(refused, signedRegister(site, prefix, key, 0))
						} else {
							accepted = append(accepted, signedRegister(site, prefix, key, uint64(len(accepted)+1)))
						}
					}
				}
			}
			for _, message := range append(refused, accepted...) {
				if _, err := conn.Write(message); err != nil {
					t.Fatal(err)
				}
			}
			_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
			buffer := make([]byte, lisp.MaxMessageSize)
			for answered := map[uint64]bool{}; len(answered) < len(accepted); {
				size, err := conn.Read(buffer)
				var notify lisp.MapNotify
				if err != nil || notify.Decode(buffer[:size]) != nil || notify.Nonce == 0 {
					t.Fatalf("after %d of %d answers: error %v, nonce %d, records %v", len(answered), len(accepted), err, notify.Nonce, notify.Records)
				}
				answered[notify.Nonce] = true
			}
		})
	}
}

func signedRegister(site object.Site, prefix object.Prefix, key object.Key, nonce uint64) []byte {
	rloc := netip.MustParseAddr(append(slices.Clip(site.AllowedRLOCs), "127.0.0.1")[0])
	m := lisp.MapRegister{WantNotify: true, ProxyReply: true, SignedBody: lisp.SignedBody{
		Nonce:   nonce,
		Auth:    lisp.Auth{KeyID: uint8(key.ID), Algorithm: lisp.HMACSHA1, Length: 20},
		Records: []lisp.Record{{EID: prefixEID(prefix), TTL: 1, Locators: lisp.NewLocators(lisp.Locator{Addr: rloc, Weight: 100, Reachable: true})}},
	}}
	message := m.AppendTo(nil)
	new(lisp.Signer).Sign(message, &m.SignedBody, []byte(key.Secret))
	return message
}

// readText imports one file.
func readText(text []byte, opts Options) (*Result, error) {
	var batch Batch
	if err := batch.Add(text, opts); err != nil {
		return nil, err
	}
	return batch.Finish(), nil
}
