package publish

import (
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

// Each byte is one event. Whatever they are, every Map-Notify is signed and goes to the subscriber,
// the limit holds, and a subscriber that acknowledges everything is left in peace with what it has.
func FuzzEvents(f *testing.F) {
	f.Add([]byte{0x08, 0x12, 0x03, 0x09, 0x05, 0x1a, 0x04, 0x26})
	f.Add([]byte{0x18, 0x20, 0x28, 0x22, 0xfc, 0xfc, 0x01, 0x05, 0x00})
	eids := []string{"10.0.0.0/8", "10.1.0.0/16", "10.1.0.1/32", "10.2.0.1/32", "11.0.0.0/8", "2001:db8::/32"}
	f.Fuzz(func(t *testing.T, events []byte) {
		const most = 3
		b := openBench(t, authz.Limits{MaxSubscriptions: most})
		// step reports whether anything was sent.
		step := func(wait time.Duration, acknowledge bool) bool {
			var out lisp.Batch
			b.clock = b.clock.Add(wait)
			b.step(b.clock, &out)
			for _, d := range out.Datagrams {
				var m lisp.MapNotify
				must(t, m.Decode(d.Payload))
				signed := new(lisp.Signer).Verify(d.Payload, &m.SignedBody, []byte("k"))
				to := d.Remote.Addr()
				if !signed || to != itr && to != otherITR || len(d.Payload) > lisp.MaxMessageSize {
					t.Fatalf("sent %x to %v", d.Payload, d.Remote)
				}
				if acknowledge {
					b.Acknowledge(server.Ack{Subscriber: "a", Source: to, Nonce: m.Nonce, EID: m.Records[0].EID})
				}
			}
			return len(out.Datagrams) > 0
		}
		for i, event := range events[:min(len(events), 32)] {
			argument := event >> 3
			eid := eids[int(argument)%len(eids)]
			nonce := uint64(i+1) << 16
			var wait time.Duration
			switch event & 7 {
			case 0, 1:
				b.ask(eid, nonce, event&1 != 0)
			case 2, 3:
				b.register(argument, eid)
			case 4:
				wait = time.Duration(argument) * time.Second
			case 5:
				b.restart()
			case 6:
				b.ask(eid, 1, false) // a replay, if the prefix is known
			}
			step(wait, event&1 != 0)
			held := b.Stats().Subscriptions
			b.holds(min(held, most))
		}
		for range 60 {
			step(2*time.Second, true)
		}
		held := b.Stats().Subscriptions
		if step(time.Minute, true) {
			t.Error("an acknowledged Map-Notify is repeated")
		}
		b.restart()
		b.holds(held)
	})
}
