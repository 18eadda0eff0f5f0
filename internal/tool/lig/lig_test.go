package lig_test

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/tool/lig"
	"github.com/lispms/lispms/lisp"
)

func listen(t *testing.T) (*net.UDPConn, netip.AddrPort) {
	t.Helper()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

// answerSecondRequest loses one request, and answers the next from the ETR's
// socket, after rubbish and a reply with a wrong nonce.
func answerSecondRequest(resolver, etr *net.UDPConn, want lisp.EID) error {
	buffer := make([]byte, 1500)
	_, lostErr := resolver.Read(buffer)
	n, err := resolver.Read(buffer)
	var ecm lisp.ECM
	var request lisp.MapRequest
	if err := errors.Join(lostErr, err, ecm.Decode(buffer[:n]), request.Decode(ecm.Message)); err != nil {
		return err
	}
	if request.Queries[0].EID != want {
		return errors.New("asked for " + request.Queries[0].EID.String())
	}
	record, _ := hex.DecodeString("0000003c0118100000070001cb007100" + "0164ff0000010001c0000209")
	header := (&lisp.MapReply{Nonce: request.Nonce}).AppendTo(nil)
	header[3] = 1 // record count
	for _, message := range [][]byte{{0x20}, (&lisp.MapReply{Nonce: request.Nonce + 1}).AppendTo(nil), append(header, record...)} {
		if _, err := etr.WriteToUDPAddrPort(message, netip.AddrPortFrom(request.ITRRLOCs[0], ecm.Source.Port())); err != nil {
			return err
		}
	}
	return nil
}

func TestRetriesAndTakesTheETRsReply(t *testing.T) {
	const want = `[{"eid":"203.0.113.0/24","instance":0,"ttl_minutes":60,"version":7,"authoritative":true,` +
		`"locators":[{"rloc":"192.0.2.9","priority":1,"weight":100,"reachable":true,"gpe":false}]}]`
	for _, text := range []string{"203.0.113.7", "[7]2001:db8::1", "02:00:00:00:00:07", "nsh:100.255", "name:printer"} {
		resolver, resolverAddr := listen(t)
		etr, etrAddr := listen(t)
		eid, served := lisp.MustParseEID(text), make(chan error, 1)
		go func() { served <- answerSecondRequest(resolver, etr, eid) }()
		answer, err := lig.Lookup(t.Context(), lig.Query{EID: eid, Resolver: resolverAddr, Timeout: 5 * time.Second, Retry: 20 * time.Millisecond})
		resolver.Close()
		if err = errors.Join(err, <-served); err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		if got, _ := json.Marshal(answer.Records); string(got) != want || answer.From != etrAddr || answer.Attempts < 2 {
			t.Errorf("%s: got %+v", text, answer)
		}
	}
}

func TestSilenceAndInterruption(t *testing.T) {
	_, silent := listen(t)
	query := lig.Query{EID: lisp.MustParseEID("203.0.113.7"), Resolver: silent, Timeout: 10 * time.Millisecond}
	if _, err := lig.Lookup(t.Context(), query); !errors.Is(err, lig.ErrNoAnswer) {
		t.Errorf("silence: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	query.Timeout = time.Minute
	if _, err := lig.Lookup(ctx, query); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted: %v", err)
	}
}

func TestParseResolver(t *testing.T) {
	const refused = "invalid AddrPort"
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:4342", "192.0.2.1:9": "192.0.2.1:9", "::ffff:192.0.2.1": "192.0.2.1:4342",
		"2001:db8::1": "[2001:db8::1]:4342", "[2001:db8::1]": "[2001:db8::1]:4342", "[::1]:9": "[::1]:9",
		"": refused, "example": refused, "192.0.2.1:0": refused, "0.0.0.0": refused, "224.0.0.1": refused,
	} {
		if got, err := lig.ParseResolver(text); got.String() != want || (err != nil) != (want == refused) {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
}
