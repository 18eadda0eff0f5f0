package simulation_test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

const (
	serverTick  = 250 * time.Millisecond
	peeringTick = 50 * time.Millisecond
	diskDelay   = 5 * time.Millisecond
	probeBudget = 1000
	// siteName is the one site of each provider. Its locations share a key, so that prefixes can move among them.
	siteName = "customer"
)

var siteKey = authz.Secret("simulation")

// provider is a Map-Server with its relay.
// It has the EIDs 10.N.0.0/16, and the RLOCs 198.18.N.0/24 and 2001:db8:N::/64.
type provider struct {
	*world
	number    byte
	addrs     []netip.Addr
	lastRLOC  byte
	locations []*location
	// process is nil while the server is down.
	process *serverProcess
	// busy means that a change to it has yet to end.
	busy bool
	// lastReturn is when it last came back from an outage. At first that is long ago.
	lastReturn time.Duration
	// registrants has, for each registration that has arrived and was not withdrawn, the process that sent it last.
	registrants map[registration]*routerProcess
}

type registration struct {
	xtr lisp.XTRID
	eid lisp.EID
}

// serverProcess is what a restart loses. It is wired as in internal/ms/node.
type serverProcess struct {
	db      *mapdb.DB
	server  *server.Server
	peers   *peering.Resolver
	control *server.Worker
	data    *relay.Worker
}

func (p *provider) String() string { return fmt.Sprintf("server%d", p.number) }

func (p *provider) space() lisp.EID { return p.prefix(0, 0, 16) }

func (p *provider) prefix(third, fourth byte, bits int) lisp.EID {
	return lisp.PrefixEID(0, netip.PrefixFrom(netip.AddrFrom4([4]byte{10, p.number, third, fourth}), bits))
}

// newRLOCs returns addresses that nobody has had: one of the world's main IP version, and if dual, one of the other.
func (p *provider) newRLOCs(owner node, dual bool) []netip.Addr {
	p.lastRLOC++
	addrs := []netip.Addr{
		netip.AddrFrom4([4]byte{198, 18, p.number, p.lastRLOC}),
		netip.MustParseAddr(fmt.Sprintf("2001:db8:%d::%d", p.number, p.lastRLOC)),
	}
	if p.mainlyIPv6 {
		slices.Reverse(addrs)
	}
	if !dual {
		addrs = addrs[:1]
	}
	for _, a := range addrs {
		p.nodes[a] = owner
	}
	return addrs
}

func (p *provider) listeners(port uint16) (listeners []netip.AddrPort) {
	for _, a := range p.addrs {
		listeners = append(listeners, netip.AddrPortFrom(a, port))
	}
	return listeners
}

func (p *provider) sourceFor(to netip.AddrPort, _ netip.Addr) (netip.AddrPort, bool) {
	for _, a := range p.addrs {
		if a.Is4() == to.Addr().Is4() {
			return netip.AddrPortFrom(a, lisp.ControlPort), true
		}
	}
	return netip.AddrPort{}, false
}

func (p *provider) canSend(_ lisp.Plane, to netip.AddrPort) bool {
	_, found := p.sourceFor(to, netip.Addr{})
	return found && !slices.Contains(p.addrs, to.Addr())
}

func (p *provider) newAuthority() *authz.Authority {
	authority := authz.NewAuthority()
	policy := authority.Policy().Edit()
	check.NoError(p.t, policy.PutSite(authz.Site{
		Name:     siteName,
		Keys:     []authz.Key{{Secret: siteKey}},
		Prefixes: []authz.Prefix{{EID: p.space(), MoreSpecifics: true}},
	}))
	check.NoError(p.t, policy.PutSubscriber(authz.Subscriber{
		Name: siteName,
		RLOCs: []netip.Prefix{
			netip.MustParsePrefix(fmt.Sprintf("198.18.%d.0/24", p.number)),
			netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::/64", p.number)),
		},
	}))
	authority.SetPolicy(policy.Commit())
	return authority
}

func (p *provider) start() {
	other := p.providers[2-p.number]
	db, err := mapdb.Open(filepath.Join(p.folder, p.String()), p.wall())
	check.NoError(p.t, err)
	check.NoError(p.t, db.Update(p.wall(), func(tx *mapdb.Tx) error {
		tx.AddSpace(p.space(), siteName)
		tx.SetForeign([]lisp.EID{other.space()})
		return nil
	}))
	authority := p.newAuthority()
	log := p.newLog(p)
	peers := peering.New(peering.Config{Authority: authority, Source: p.sourceFor}, p.wall())
	peers.SetPeers([]peering.Peer{{
		Name:     other.String(),
		Prefixes: []lisp.EID{other.space()},
		Servers:  other.listeners(lisp.ControlPort),
	}})
	prober := probe.New(probe.Config{
		DB:     db,
		Cached: peers.Cached,
		Source: p.sourceFor,
		Budget: probeBudget,
		Log:    log,
	}, p.wall())
	control := server.New(server.Config{
		DB:        db,
		Authority: authority,
		CanSend:   p.canSend,
		Relays:    func(netip.Addr) bool { return true },
		Peers:     peers,
		Prober:    prober,
		Log:       log,
	})
	data := relay.New(relay.Config{
		DB:        db,
		Authority: authority,
		CanSend:   p.canSend,
		Peers:     peers,
		Prober:    prober,
		Log:       log,
	})
	peers.Attach(control.NewWorker(), data.NewWorker())
	s := &serverProcess{db: db, server: control, peers: peers, control: control.NewWorker(), data: data.NewWorker()}
	p.process = s
	p.configureStaticMappings()
	p.every(serverTick, func() {
		s.server.Tick(p.wall(), &p.out)
		p.flush(&p.out)
		_, err := db.Expire(p.wall())
		check.NoError(p.t, err)
	})
	p.every(probe.TickInterval, func() {
		prober.Tick(p.wall(), &p.out)
		p.flush(&p.out)
	})
	p.every(peeringTick, func() { peers.Step(p.wall(), p.flush) })
}

// every repeats a step for as long as the present process runs.
func (p *provider) every(interval time.Duration, step func()) {
	s := p.process
	p.repeat(interval, func() bool {
		if p.process == s {
			step()
		}
		return p.process == s
	})
}

func (p *provider) configureStaticMappings() {
	for _, l := range p.locations {
		if l.style != static || p.process == nil {
			continue
		}
		check.NoError(p.t, p.process.db.Update(p.wall(), func(tx *mapdb.Tx) error {
			record := l.routers[0].database()[0]
			mapping := mapdb.Registration{Static: true, Locators: record.Locators, TTL: record.TTL, Version: record.Version}
			_, err := tx.Register(record.EID, &mapping, 0)
			return err
		}))
	}
}

// stop ends the process. If it is not clean, the Map-Registers that wait for the disk are lost.
func (p *provider) stop(clean bool) {
	if p.process == nil {
		return
	}
	if clean {
		p.commit()
	}
	check.NoError(p.t, p.process.db.Close())
	p.process = nil
}

func (p *provider) isConnected(netip.Addr) bool { return p.process != nil }

func (p *provider) receive(d lisp.Datagram) {
	s := p.process
	if d.Plane == lisp.DataPlane {
		s.data.Handle([]lisp.Datagram{d}, p.wall(), &p.out)
	} else {
		p.noteRegistration(&d)
		s.control.Handle([]lisp.Datagram{d}, p.wall(), &p.out)
	}
	p.flush(&p.out)
	s.peers.Step(p.wall(), p.flush)
	select {
	case <-s.server.Pending():
		p.after(diskDelay, p.commit)
	default:
	}
}

func (p *provider) commit() {
	if p.process != nil {
		check.NoError(p.t, p.process.server.Commit(p.wall(), &p.out))
		p.flush(&p.out)
	}
}

// flush sends a batch, and chooses the sources that the handlers leave to the transport.
func (p *provider) flush(out *lisp.Batch) {
	for i := range out.Datagrams {
		d := &out.Datagrams[i]
		d.Local, _ = p.sourceFor(d.Remote, netip.Addr{})
	}
	p.send(p, out)
}

func (p *provider) noteRegistration(d *lisp.Datagram) {
	var m lisp.MapRegister
	if lisp.TypeOf(d.Payload) != lisp.TypeMapRegister || m.Decode(d.Payload) != nil {
		return
	}
	sender := p.nodes[d.Remote.Addr()].(*router).processAt(m.Nonce)
	for _, record := range m.Records {
		key := registration{m.Identity.XTRID, record.EID}
		if record.TTL == 0 {
			delete(p.registrants, key)
		} else {
			p.registrants[key] = sender
		}
	}
}

// hasOrphan reports whether an address lies in a prefix that has left a location, and whose
// registration nobody withdraws, because the process that made it has ended.
func (p *provider) hasOrphan(address lisp.EID) bool {
	for key, sender := range p.registrants {
		r := sender.router
		if key.eid.Contains(address) && r.process != sender && !r.location.has(key.eid) {
			return true
		}
	}
	return false
}
