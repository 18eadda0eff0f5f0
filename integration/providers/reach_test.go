package providers_test

import (
	"encoding/binary"
	"testing"

	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// answerOneProbe makes a router one that has answered, so that its silence afterwards counts as stopped.
func answerOneProbe(x *rig.Router) {
	const probeBit = 0x08
	x.Control.TakesProbes = true
	probe := x.Control.ReceiveFrom(x.Resolver)
	reply := rawlisp.Message{Kind: rawlisp.TypeReply, Nonce: binary.BigEndian.Uint64(probe[4:])}
	reply.Records = []rawlisp.Record{rawlisp.Mapping("203.0.113.0/24", x.IP)}
	wire := reply.Bytes()
	wire[0] |= probeBit
	x.Control.Send(x.Resolver, wire)
}

func TestConsoleShowsAStoppedLocatorAndWhoIsTold(t *testing.T) {
	r, b, token := browser.AtConsole(t)
	b.SignIn(token)
	r.Reload(r.Expand(rig.OnLoopback+rig.LeafA()+rig.LeafB()), "ok")
	itr, etr := r.Leaves()
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	answerOneProbe(etr)
	r.WaitMetric(`lispms_probed_locators{state="stopped"}`, 1)
	b.Visit("/sites")
	b.Sees("td", "Unreachable")
	b.Visit("/sites/leaf-b")
	b.Sees("main", "none of its locators answers probes")
	b.Photograph("site-unreachable")
	b.Visit("/mappings")
	b.Sees("td", "Stopped")

	r.Router(4).Announce("203.0.113.77/32")
	b.Visit("/explain?to=203.0.113.77&from=" + itr.IP)
	b.Sees("main", "ETRs of wider prefixes: "+etr.IP)
	b.Photograph("explain-more-specific")
}
