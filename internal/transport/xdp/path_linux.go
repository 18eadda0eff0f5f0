package xdp

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// retryInterval is how often an interface that is not in use is tried again.
	retryInterval = 10 * time.Second
	// The kernel frees the queues of a program that has ended only after a moment.
	busyInterval = 50 * time.Millisecond
	busyPatience = 2 * time.Second
)

// Path serves the configured interfaces by AF_XDP where it can, and follows the host's changes.
type Path struct {
	cfg      Config
	host     atomic.Pointer[hostView]
	hops     *hopTable
	resolver *resolver
	// hostOutdated is set from a change until host is read again. Hops are built on the old view meanwhile.
	hostOutdated atomic.Bool

	events      *os.File
	hostChanged chan struct{}
	stop        chan struct{}
	running     sync.WaitGroup

	mu     sync.Mutex // covers the rest
	ports  []*port
	paused bool
	// started is when the path was last started or resumed.
	started time.Time
}

// Start never fails: an interface that cannot be used is logged, and left to the sockets.
func Start(cfg Config) *Path {
	p := &Path{cfg: cfg, started: time.Now(), hostChanged: make(chan struct{}, 1), stop: make(chan struct{})}
	for _, name := range cfg.Interfaces {
		p.ports = append(p.ports, &port{Interface: Interface{Name: name, Mode: OnSockets}})
	}
	if len(p.ports) == 0 {
		return p
	}
	var err error
	if p.events, err = subscribeToEvents(); err != nil {
		for _, port := range p.ports {
			p.report(port, err)
		}
		return p
	}
	p.hops = newHopTable(p.started)
	p.resolver = &resolver{hops: p.hops, host: p.host.Load, inUse: map[neighbour]net.HardwareAddr{}}
	wait := p.align()
	p.running.Go(p.followEvents)
	p.running.Go(func() { p.resolver.run(p.stop) })
	p.running.Go(func() { p.supervise(wait) })
	return p
}

func (p *Path) supervise(wait time.Duration) {
	for {
		select {
		case <-p.stop:
			return
		case <-p.hostChanged:
		case <-time.After(wait):
		}
		wait = p.align()
	}
}

// align brings every port in line with the host, and returns when to do so again.
func (p *Path) align() (wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.paused {
		return retryInterval
	}
	outdated := p.hostOutdated.Swap(false)
	host, err := readHost(listenersOf(p.cfg.Sockets))
	if err != nil {
		p.hostOutdated.Store(true)
		return time.Second // the host changed while it was being read
	}
	p.host.Store(host)
	if outdated {
		p.resolver.forgetAll()
	}
	wait = retryInterval
	for _, port := range p.ports {
		err := port.align(host)
		justFreed := min(time.Since(p.started), time.Since(port.reopened)) < busyPatience
		switch {
		case errors.Is(err, unix.EBUSY) && justFreed:
			wait = busyInterval
		case err != nil:
			// The program stays, and steers nothing. Some drivers reset the card when it comes or goes,
			// and that change would bring on the next try at once.
			port.closeQueues()
			p.report(port, err)
		case !port.working:
			port.startWorkers(p.newWorker)
			port.Cause = ""
			p.cfg.Log.Info("serving by AF_XDP", "interface", port.Name, "mode", port.Mode, "queues", port.Queues)
		}
	}
	return wait
}

// report logs each new cause once.
func (p *Path) report(port *port, err error) {
	cause := describe(err)
	if cause != port.Cause {
		p.cfg.Log.Warn("serving on sockets, without AF_XDP", "interface", port.Name, "cause", cause)
	}
	port.Cause = cause
}

func describe(err error) string {
	switch {
	case errors.Is(err, os.ErrPermission), errors.Is(err, unix.ENOBUFS):
		return "the process lacks one of CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK: " + err.Error()
	case errors.Is(err, unix.EAFNOSUPPORT):
		return "the kernel has no AF_XDP, or the service may not use it: " + err.Error()
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EEXIST):
		return "another program uses XDP on the interface: " + err.Error()
	}
	return err.Error()
}

// Interfaces returns the state of each, in the order of the configuration.
func (p *Path) Interfaces() (all []Interface) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, port := range p.ports {
		all = append(all, port.Interface)
	}
	return all
}

// Stats asks the kernel, so it is not for the packet path.
func (p *Path) Stats() (sum Stats) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, port := range p.ports {
		port.addStats(&sum)
	}
	return sum
}

// Pause leaves all traffic to the sockets, and returns once no handler runs. The programs stay attached for an upgrade.
func (p *Path) Pause() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.paused = true
	for _, port := range p.ports {
		port.closeQueues()
	}
}

// Resume undoes Pause.
func (p *Path) Resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.paused = false
	p.started = time.Now()
	if p.events != nil {
		p.noteHostChange()
	}
}

// Close detaches the programs. Call it once, before the sockets are closed.
func (p *Path) Close() {
	p.Pause()
	close(p.stop)
	if p.events != nil {
		_ = p.events.Close()
	}
	p.running.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, port := range p.ports {
		port.detach()
	}
}
