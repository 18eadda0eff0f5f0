package subscribe

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/lispms/lispms/lisp"
)

// Only a signed Map-Notify is acknowledged or believed, only for our prefix, and only once.
func FuzzNotify(f *testing.F) {
	var seed lisp.MapNotify
	seed.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}
	for _, eid := range []string{"10.0.0.0/8", "10.1.0.0/16", "11.0.0.0/8", "0.0.0.0/0"} {
		seed.Records = append(seed.Records, lisp.Record{EID: lisp.MustParseEID(eid), TTL: 60})
		f.Add(seed.AppendTo(nil), int8(len(seed.Records)-2), true)
	}
	f.Add(seed.AppendTo(nil), int8(0), false)
	f.Fuzz(func(t *testing.T, message []byte, nonceOffset int8, sign bool) {
		var m lisp.MapNotify
		if m.Decode(message) != nil {
			return
		}
		g := newRig(t, serverA)
		d := lisp.Datagram{Payload: slices.Clone(message), Remote: serverA}
		binary.BigEndian.PutUint64(d.Payload[4:], g.run(1)[0].nonce+uint64(nonceOffset))
		if sign {
			new(lisp.Signer).Sign(d.Payload, &m.SignedBody, []byte("right"))
		}
		var out lisp.Batch
		take := func() Event {
			if err := m.Decode(d.Payload); err != nil {
				t.Fatal(err)
			}
			return g.TakeNotify(&m, &d, g.now, &out)
		}
		event := take()
		believed := event.Kind == Confirmed || event.Kind == Published
		if (believed || len(out.Datagrams) > 0) && (!sign || nonceOffset < 0) || believed && len(out.Datagrams) != 1 {
			t.Fatalf("%+v, with %d acknowledgements", event, len(out.Datagrams))
		}
		for _, r := range event.Records {
			widest := event.Records[0].EID
			if !prefix.Contains(r.EID) && (!widest.Contains(prefix) || !widest.Contains(r.EID)) {
				t.Errorf("took %v among %v", r.EID, event.Records)
			}
		}
		for _, sent := range out.Datagrams {
			var ack lisp.MapNotify
			signed := ack.Decode(sent.Payload) == nil &&
				new(lisp.Signer).Verify(sent.Payload, &ack.SignedBody, []byte("right"))
			if !signed || !ack.Ack || sent.Remote != serverA || !bytes.Equal(sent.Payload[4:12], d.Payload[4:12]) {
				t.Errorf("acknowledged with %x", sent.Payload)
			}
		}
		again := take()
		if again.Kind == Confirmed || again.Kind == Published {
			t.Errorf("its copy is taken as %+v", again)
		}
	})
}
