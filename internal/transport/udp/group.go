package udp

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// Source is an address of this host that a Group listens on and sends from.
type Source struct {
	Addr netip.Addr
	// Interface is the index of the interface that its datagrams must leave by, if LeadsTo is true
	// for their destination. Otherwise the host's routes decide. The two are set together or not at all.
	Interface int
	LeadsTo   func(netip.Addr) bool
}

// Group has Sockets for each of a changing set of addresses. A datagram leaves by
// those of its Local address.
type Group struct {
	cfg Config
	// idle has no sockets. It holds the counters, which outlive the members that share them.
	idle    Sockets
	members atomic.Pointer[[]member]

	// mu keeps changes of the members apart.
	mu         sync.Mutex
	newHandler func(lisp.Plane) transport.Handler
}

type member struct {
	addr    netip.Addr
	leaveBy int
	sockets *Sockets
}

func (m member) serves(source Source) bool {
	return m.addr == source.Addr && m.leaveBy == source.Interface
}

// NewGroup returns a Group without addresses. Of cfg's listeners only the ports count.
func NewGroup(cfg Config) *Group {
	cfg.counters = new(counters)
	cfg.rawReaders = new(rawReaders)
	g := &Group{cfg: cfg, idle: Sockets{counters: cfg.counters}}
	g.members.Store(&[]member{})
	return g
}

// Follow opens and closes sockets until the group has those of sources. It
// returns the error of each address that it could not open.
func (g *Group) Follow(sources []Source) map[netip.Addr]error {
	g.mu.Lock()
	defer g.mu.Unlock()
	var members []member
	for _, m := range *g.members.Load() {
		if slices.ContainsFunc(sources, m.serves) {
			members = append(members, m)
		} else {
			_ = m.sockets.Close() // the descriptors are gone even after an error
		}
	}
	failures := map[netip.Addr]error{}
	for _, source := range sources {
		i := slices.IndexFunc(members, func(m member) bool { return m.serves(source) })
		if i >= 0 {
			members[i].sockets.follow(source)
			continue
		}
		sockets, err := g.open(source)
		if err != nil {
			failures[source.Addr] = err
			continue
		}
		members = append(members, member{source.Addr, source.Interface, sockets})
	}
	if !slices.Equal(members, *g.members.Load()) {
		g.members.Store(&members)
	}
	return failures
}

func (g *Group) open(source Source) (*Sockets, error) {
	onSource := func(listens []transport.Listen) []transport.Listen {
		listens = slices.Clone(listens)
		for i := range listens {
			listens[i].Addr = source.Addr
		}
		return listens
	}
	cfg := g.cfg
	cfg.Control = onSource(cfg.Control)
	cfg.Data = onSource(cfg.Data)
	cfg.leaveBy = source.Interface
	sockets, err := openSockets(cfg)
	if err != nil {
		return nil, err
	}
	sockets.follow(source)
	if g.newHandler != nil {
		sockets.Serve(g.groupHandler)
	}
	return sockets, nil
}

// follow takes a source's present routes, which change without new sockets.
func (s *Sockets) follow(source Source) {
	if source.Interface != 0 {
		s.interfaceLeadsTo.Store(&source.LeadsTo)
	}
}

// Serve starts the workers of the present addresses, and of those that follow.
func (g *Group) Serve(newHandler func(lisp.Plane) transport.Handler) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.newHandler = newHandler
	for _, m := range *g.members.Load() {
		m.sockets.Serve(g.groupHandler)
	}
}

// groupHandler sends through the group, since an answer may leave from another address.
func (g *Group) groupHandler(plane lisp.Plane) transport.Handler {
	handle := g.newHandler(plane)
	sender := g.NewSender()
	return func(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
		handle(in, now, out)
		sender.Send(out)
		out.Reset()
	}
}

// Stats includes what was counted on addresses that have gone.
func (g *Group) Stats() transport.Stats {
	for _, m := range *g.members.Load() {
		m.sockets.collect()
	}
	return g.idle.Stats()
}

// Close stops the workers and releases the ports.
func (g *Group) Close() (err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, m := range *g.members.Load() {
		err = errors.Join(err, m.sockets.Close())
	}
	return err
}

// NewSender returns a Sender that follows the group's addresses.
func (g *Group) NewSender() transport.Sender { return &groupSender{group: g} }

type groupSender struct {
	group *Group
	// senders has a Sender for each address of members.
	members *[]member
	senders map[netip.Addr]*Sender
	run     lisp.Batch
}

// Send passes on each run of datagrams that have the same source.
func (s *groupSender) Send(batch *lisp.Batch) {
	s.followMembers()
	rest := batch.Datagrams
	for len(rest) > 0 {
		source := rest[0].Local.Addr()
		length := 1
		for length < len(rest) && rest[length].Local.Addr() == source {
			length++
		}
		s.run.Datagrams = rest[:length]
		rest = rest[length:]
		sender := s.senders[source]
		if sender == nil {
			s.group.idle.counters.noRoute.Add(uint64(length))
			continue
		}
		sender.Send(&s.run)
	}
}

func (s *groupSender) followMembers() {
	members := s.group.members.Load()
	if members == s.members {
		return
	}
	s.members = members
	s.senders = map[netip.Addr]*Sender{}
	for _, m := range *members {
		s.senders[m.addr] = m.sockets.newSender(0)
	}
}
