package relay

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

func TestExplainForetellsWhatAWorkerDoesAndSpendsNothing(t *testing.T) {
	b := newBench(t, authz.Subscriber{PacketsPerSecond: 5, MaxPackets: 4})
	random := rand.New(rand.NewPCG(1, 2))
	seen := map[authz.Reason]bool{}
	for i := range 500 {
		b.now = b.now.Add(time.Duration(random.IntN(300)) * time.Millisecond)
		payload := implicitRequest(byte(random.IntN(2)), [4]byte{byte(10 + random.IntN(2)), 0, 0, byte(random.IntN(4))})
		d := lisp.Datagram{Payload: payload, Remote: itr, Plane: lisp.DataPlane}
		b.Explain(&d, b.now)
		e, before := b.Explain(&d, b.now), b.Stats()
		relayed, answered := b.handle(payload)
		counted := relayed && bytes.HasPrefix(payload, e.Header.AppendTo(nil)) || b.Stats().Drops[e.Reason] == before.Drops[e.Reason]+1
		if seen[e.Reason] = true; relayed != (e.Reason == authz.Allowed) || answered != e.ReplyTo.IsValid() || !counted {
			t.Fatalf("packet %d: relayed %v, answered %v, explained as %+v", i, relayed, answered, e)
		}
	}
	if len(seen) != 4 {
		t.Errorf("the outcomes were only %v", seen)
	}
}
