package server

import (
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

func TestAnSMRDoesNotMakeAnOutsideRTROverwriteItsBinding(t *testing.T) {
	// The request comes from router 2.
	for _, c := range []struct {
		registered string
		rtr        byte
		solicited  bool
		want       string
		wantTTL    uint32
	}{
		{registered: "203.0.113.0/24", rtr: 2, solicited: true, want: "203.0.113.0/32"},
		{registered: "203.0.113.0/32", rtr: 2, solicited: true, want: "203.0.113.0/31"},
		{registered: "203.0.113.0/24", rtr: 2, want: "203.0.113.0/24", wantTTL: 10},
		{registered: "203.0.113.0/24", rtr: 3, solicited: true, want: "203.0.113.0/24", wantTTL: 10},
	} {
		b := newBench(t)
		e := b.cfg.Authority.Policy().Edit()
		e.SetNAT(authz.NAT{Enabled: true, RTRs: []authz.RTR{{Addr: router(2).Addr()}, {Addr: router(3).Addr()}}})
		b.cfg.Authority.SetPolicy(e.Commit())
		registered := lisp.MustParseEID(c.registered)
		b.handle(register(c.rtr, 10, func(m *lisp.MapRegister) {
			m.ForRTR = true
			m.HasIdentity = true
			m.Records[0].EID = registered
		}))
		b.commit()
		sent := b.handle(changedRequest(func(m *lisp.MapRequest) {
			m.Queries[0].EID = registered
			m.Solicited = c.solicited
		}))
		var reply lisp.MapReply
		if len(sent) != 1 || reply.Decode(sent[0].Payload) != nil || len(reply.Records) != 1 {
			t.Fatalf("%+v: sent %v", c, sent)
		}
		got := reply.Records[0]
		if got.EID != lisp.MustParseEID(c.want) || got.TTL != c.wantTTL {
			t.Errorf("%+v: got %v with TTL %d", c, got.EID, got.TTL)
		}
	}
}
