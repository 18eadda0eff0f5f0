package xtr

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// upgrade replaces the router by a new one that has its state.
func (b *bench) upgrade() {
	b.t.Helper()
	var encoded bytes.Buffer
	var state State
	if err := gob.NewEncoder(&encoded).Encode(b.State(b.clock)); err != nil {
		b.t.Fatal(err)
	}
	if err := gob.NewDecoder(&encoded).Decode(&state); err != nil {
		b.t.Fatal(err)
	}
	opts := b.opts
	opts.Previous = &state
	b.Worker = New(b.cfg, opts, b.clock).NewWorker()
}

func TestUpgradeKeepsTheCacheAndItsSubscriptions(t *testing.T) {
	b := newBench(t, subscribing)
	nonce := b.subscribed(mapping(theirPrefix, 1, 3))
	locator := b.cache.peers[rloc(3)]
	locator.hasAnswered = true
	locator.setReach(idle)
	b.TooBig(rloc(3), 1300, b.clock)
	before := b.Cache(b.clock)
	b.upgrade()
	if !reflect.DeepEqual(b.Cache(b.clock), before) {
		t.Errorf("the cache was %+v and is %+v", before, b.Cache(b.clock))
	}
	want(t, "has answered", b.cache.peers[rloc(3)].hasAnswered, true)
	want(t, "subscriptions", b.Stats().Subscriptions, 1)
	want(t, "acknowledgement", b.publish(nonce+1, mapping(theirPrefix, 2, 4)).targets(), "1:4342")
	want(t, "packet", b.sendTo(theirHost).targets(), "4:4341")
}

func TestUpgradeKeepsVersionsPlacementsAndIdentity(t *testing.T) {
	const gone = "10.1.0.0/16"
	b := newBench(t, versioned(5), func(c *Config) { c.Database = append(c.Database, mapping(gone, 0, 2)) })
	b.reload(versioned(6))
	identity := b.registrar.identity
	b.clock = b.clock.Add(time.Second)
	b.cfg.RLOCs = append(b.cfg.RLOCs, rloc(9))
	b.upgrade()
	want(t, "xTR-ID", b.registrar.identity, identity)
	own := b.Router.site.Load().lookup(b.cfg.Database[0].EID)
	want(t, "previous version", own.previous, 5)
	want(t, "is away", b.placements.away(lisp.MustParseEID(gone), nil, b.at(b.clock)) != nil, true)
}

func TestUpgradeRightAfterAChangeStillRepeatsIt(t *testing.T) {
	const gone = "10.1.0.0/16"
	w := newWorld(newBench(t, registering, func(c *Config) {
		c.Database = append(c.Database, mapping(gone, 0, 2))
	}), []byte{1})
	w.run(time.Second)
	w.reload(versioned(6))
	w.run(TickInterval)
	w.upgrade()
	w.run(time.Second)
	w.sent = nil
	w.run(10 * time.Second)
	want(t, "Map-Registers", len(w.sent.registers()), 1)
	ttls := map[string]uint32{}
	for _, record := range w.lastRegister().Records {
		ttls[record.EID.Prefix().String()] = record.TTL
	}
	want(t, "TTLs", fmt.Sprint(ttls), "map[10.1.0.0/16:0 198.51.100.0/25:10]")
}
