package authz

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func lcaf(lcafType uint8, body string) string {
	return fmt.Sprintf("40030000%02x00%04x%s", lcafType, len(body)/2, body)
}

func TestAllowedRLOCsSeeIntoWrappersAndRefuseWhatIsOpaque(t *testing.T) {
	const inside, outside = "0001c0000203", "0001c6336401"
	geo := func(address string) string { return lcaf(5, strings.Repeat("00", 12)+address) }
	key := func(address string) string { return lcaf(11, "010002000002beef"+address) }
	json := func(address string) string { return lcaf(14, "00027b7d"+address) }
	limited := activateSite(Site{AllowedRLOCs: networks("192.0.2.0/24")}, nil)
	for address, want := range map[string]Reason{
		geo(key(json(inside))):                          Allowed,
		lcaf(1, geo("0000")+inside):                     Allowed,
		geo(outside):                                    LocatorNotAllowed,
		key(outside):                                    LocatorNotAllowed,
		json(geo(outside)):                              LocatorNotAllowed,
		lcaf(1, inside+json(outside)):                   LocatorNotAllowed,
		lcaf(10, "0001"+inside):                         Allowed, // an explicit path
		lcaf(10, "0001"+inside+"0000"+outside):          LocatorNotAllowed,
		lcaf(10, "0001"+outside+"0000"+inside):          LocatorNotAllowed,
		lcaf(10, "0001"+geo(outside)):                   LocatorNotAllowed,
		lcaf(1, outside+lcaf(10, "0001"+inside)):        LocatorNotAllowed,
		lcaf(1, inside+outside+lcaf(10, "0001"+inside)): LocatorNotAllowed,
		lcaf(13, "00000080"+inside):                     LocatorNotAllowed, // a replication list
		lcaf(200, inside):                               LocatorNotAllowed,
		lcaf(14, "00ff7b7d"+inside):                     LocatorNotAllowed,
	} {
		wire, _ := hex.DecodeString("0000000a011800000000" + "0001cb007100" + "0164ff000001" + address)
		var r lisp.Record
		if _, err := r.Decode(wire); err != nil {
			t.Fatal(err)
		}
		got := limited.PermitLocators(r.Locators)
		if got != want || activateSite(Site{}, nil).PermitLocators(r.Locators) != Allowed {
			t.Errorf("%s: got %s, want %s, and allowed without a list", address, got, want)
		}
	}
}

func TestReasonOfNamesEachErrorOfTheDecoders(t *testing.T) {
	for err, want := range map[error]string{
		nil:                    "allowed",
		lisp.ErrMalformed:      "malformed",
		lisp.ErrUnknownAFI:     "unknown_afi",
		lisp.ErrUnsupportedEID: "unsupported_eid",
		lisp.ErrTooDeep:        "nesting_too_deep",
		lisp.ErrLISPSEC:        "unsupported_lisp_sec",
		lisp.ErrEncrypted:      "encrypted",
		lisp.ErrNextProtocol:   "unsupported_payload",
		errors.New("another"):  "malformed",
	} {
		if ReasonOf(err).String() != want || ReasonOf(errors.Join(err)).String() != want {
			t.Errorf("%v: got %s, want %s", err, ReasonOf(err), want)
		}
	}
}

func TestTheMostSpecificSiteDecidesWhetherAPrefixIsPublished(t *testing.T) {
	closed := site("closed", "10.0.0.0/8+")
	closed.NoSubscriptions = true
	p := policyOf(t, emptyPolicy(), closed, site("open", "10.2.0.0/16"))
	for eid, want := range map[string]bool{"10.1.0.1": false, "10.2.0.1": true, "11.0.0.1": true, "[7]10.1.0.1": true} {
		if p.Publishes(lisp.MustParseEID(eid)) != want {
			t.Errorf("%s: published is not %v", eid, want)
		}
	}
}

func TestHearKeepsTheFirstSourceOfEachSecondAndNeverWaits(t *testing.T) {
	var a Activity
	first := netip.MustParseAddr("192.0.2.1")
	start := time.Unix(1_800_000_000, 0)
	wantHeard := func(when time.Time, from netip.Addr) {
		t.Helper()
		at, source := a.LastHeard()
		if !at.Equal(when) || source != from {
			t.Errorf("heard at %v from %v, want %v from %v", at, source, when, from)
		}
	}
	wantHeard(time.Time{}, netip.Addr{})
	a.Hear(first, start.Add(time.Millisecond))
	a.Hear(first.Next(), start.Add(999*time.Millisecond))
	wantHeard(start, first)

	a.mu.Lock()
	a.Hear(first.Next(), start.Add(time.Second))
	a.mu.Unlock()
	wantHeard(start, first)

	a.Hear(first.Next(), start.Add(time.Second))
	wantHeard(start.Add(time.Second), first.Next())
}
