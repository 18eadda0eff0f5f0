// Package udp moves batches of datagrams between sockets and packet handlers,
// with the outer header fields that LISP needs. It runs on Linux, where it uses
// recvmmsg and sendmmsg, and on macOS.
package udp

import (
	"cmp"
	"errors"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

const (
	batchSize   = 64
	maxDatagram = 65535
	// poolSize is the number of source ports per family on the data plane.
	poolSize = 16
	// upkeepInterval is how often host addresses and kernel counters are read.
	upkeepInterval = 2 * time.Second
)

// Config says where to listen.
type Config struct {
	Control, Data []transport.Listen
	// Workers is the number of sockets and goroutines for each listener. Zero
	// means GOMAXPROCS. Only Linux spreads load over them, so macOS has one.
	Workers int
	// OnTooBig, if set, hears the path MTU toward a destination that data was too
	// big for, from ICMP or from this host. It is called from any goroutine that
	// sends or reads Stats, and must do neither. macOS never calls it.
	OnTooBig func(to netip.Addr, mtu int)
	// Offload has the kernel segment and coalesce the data plane's datagrams, where it can.
	// That pays if many in a row belong to one flow.
	Offload bool

	// portable selects the macOS system calls on Linux too, for tests.
	portable bool
	// These are set for the members of a Group: see Source.Interface and Group.idle.
	leaveBy    int
	counters   *counters
	rawReaders *rawReaders
}

// Sockets is the transport.Transport of this package: a set of listeners and
// the sockets that send for them.
type Sockets struct {
	portable bool
	// segments means that runs of datagrams are sent as one.
	segments bool
	// rawReaders get no runs.
	rawReaders *rawReaders
	onTooBig   func(netip.Addr, int)
	families   [2]family
	// onInterface sends to the addresses that interfaceLeadsTo chooses, if that is set. See Source.
	onInterface      [2]family
	interfaceLeadsTo atomic.Pointer[func(netip.Addr) bool]
	// listeners are in the order of the configuration.
	listeners []*endpoint
	all       []*socket
	host      atomic.Pointer[hostAddrs]
	counters  *counters
	// neighbours is asked only while a send buffer is short of room.
	neighbours neighbours

	stop    chan struct{}
	running sync.WaitGroup
	// mu keeps descriptors open while anyone but a worker uses them.
	mu        sync.RWMutex
	stopping  bool
	closed    bool
	closeOnce sync.Once
}

// Open binds every listener. Datagrams queue in the kernel until Serve.
func Open(cfg Config) (transport.Transport, error) {
	s, err := openSockets(cfg)
	if err != nil {
		return nil, err
	}
	return s, nil
}

func openSockets(cfg Config) (*Sockets, error) {
	s := &Sockets{portable: cfg.portable || !haveBatchCalls, onTooBig: cfg.OnTooBig, stop: make(chan struct{})}
	s.counters = cmp.Or(cfg.counters, new(counters))
	s.rawReaders = cmp.Or(cfg.rawReaders, new(rawReaders))
	switch {
	case s.portable:
		cfg.Workers = 1
	case cfg.Workers <= 0:
		cfg.Workers = runtime.GOMAXPROCS(0)
	}
	if err := s.bindAll(cfg); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	// If the host will not list its addresses, sending has to find out.
	s.host.Store(&hostAddrs{routable: [2]bool{true, true}})
	s.refreshHost()
	s.keepReserves()
	s.startOffloads(cfg.Offload)
	s.running.Go(s.upkeep)
	return s, nil
}

// Serve starts a worker for each socket of each listener.
func (s *Sockets) Serve(newHandler func(lisp.Plane) transport.Handler) {
	for _, l := range s.listeners {
		for worker, sock := range l.sockets {
			handle := newHandler(l.plane)
			s.mu.RLock()
			if !s.stopping {
				s.running.Go(func() { s.work(l, sock, handle, s.newSender(worker)) })
			}
			s.mu.RUnlock()
		}
	}
}

// Close stops the workers and releases the ports.
func (s *Sockets) Close() (err error) {
	s.closeOnce.Do(func() {
		s.mu.Lock()
		s.stopping = true
		s.mu.Unlock()
		close(s.stop)
		for _, sock := range s.all {
			err = errors.Join(err, sock.interrupt())
		}
		s.running.Wait()
		s.collect()

		s.mu.Lock()
		defer s.mu.Unlock()
		s.closed = true
		err = errors.Join(err, s.neighbours.close())
		for _, sock := range s.all {
			err = errors.Join(err, sock.close())
		}
	})
	return err
}

// Addrs returns the addresses that the plane's listeners are bound to.
func (s *Sockets) Addrs(plane lisp.Plane) []netip.AddrPort {
	var addrs []netip.AddrPort
	for _, l := range s.listeners {
		if l.plane == plane {
			addrs = append(addrs, l.addr)
		}
	}
	return addrs
}

func (s *Sockets) upkeep() {
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
			s.refreshHost()
			s.collect()
		}
	}
}
