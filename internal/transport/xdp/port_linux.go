package xdp

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
)

// inFlight is how long a frame may take from the program to its queue.
const inFlight = 10 * time.Millisecond

// port is one configured interface.
type port struct {
	Interface
	// workers has one for each queue that there has ever been.
	workers []*worker
	// These count for the queues that are gone.
	closedOverflows, closedSendFailed uint64

	// These are set while the program is attached. The kernel detaches it when the process ends, however that is.
	ifindex    int
	steering   *steering
	attachment link.Link
	kept       *upgrade.Descriptor
	generic    bool

	queues []*queue
	// mustCopy is what the queues were opened with, and reopened is when they were last closed to be opened anew.
	mustCopy bool
	reopened time.Time

	working bool
	running sync.WaitGroup
}

// align attaches to the interface that now has the port's name, steers the host's addresses, and opens the queues.
func (p *port) align(host *hostView) error {
	device := host.linkNamed(p.Name)
	if err := checkDevice(device); err != nil {
		p.detach()
		return err
	}
	// An interface that was away may be back with its old index.
	if device.Attrs().Index != p.ifindex || slices.ContainsFunc(p.queues, (*queue).lostItsInterface) {
		p.detach()
		if err := p.attach(device); err != nil {
			return err
		}
	}
	if err := p.steering.steer(host.targets(p.ifindex)); err != nil {
		return err
	}
	mustCopy := p.generic || !fitsOurFrames(device)
	if len(p.queues) > 0 {
		if mustCopy == p.mustCopy {
			return nil
		}
		p.closeQueues()
		p.reopened = time.Now()
	}
	p.mustCopy = mustCopy
	return p.openQueues(device)
}

// attach loads the program. It steers nothing until there are queues.
func (p *port) attach(device netlink.Link) (err error) {
	if p.steering, err = newSteering(); err != nil {
		return err
	}
	p.ifindex = device.Attrs().Index
	// Some drivers reset the card for a first program, so an upgrade replaces the old one in its place.
	for _, generic := range []bool{false, true} {
		if p.inherit(generic) {
			return nil
		}
	}
	err = p.attachAnew(false)
	if err != nil && !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.EEXIST) {
		err = p.attachAnew(true)
	}
	if err != nil {
		p.detach()
		return fmt.Errorf("attaching the program: %w", err)
	}
	return nil
}

// keptName must stay the same in every release.
func (p *port) keptName(generic bool) string {
	return "xdp link " + strconv.Itoa(p.ifindex) + " generic " + strconv.FormatBool(generic)
}

func (p *port) inherit(generic bool) bool {
	fd, found := upgrade.Inherit(p.keptName(generic))
	if !found {
		return false
	}
	old, err := link.NewFromFD(fd)
	if err != nil {
		return false
	}
	if old.Update(p.steering.program(generic)) != nil {
		_ = old.Close()
		return false
	}
	p.keep(old, generic)
	return true
}

func (p *port) attachAnew(generic bool) error {
	options := link.XDPOptions{Program: p.steering.program(generic), Interface: p.ifindex, Flags: link.XDPDriverMode}
	if generic {
		options.Flags = link.XDPGenericMode
	}
	attachment, err := link.AttachXDP(options)
	if err == nil {
		p.keep(attachment, generic)
	}
	return err
}

func (p *port) keep(attachment link.Link, generic bool) {
	p.attachment = attachment
	p.generic = generic
	descriptor, hasOne := attachment.(interface{ FD() int })
	if hasOne {
		p.kept = upgrade.Keep(p.keptName(generic), descriptor.FD())
	}
}

func (p *port) detach() {
	p.closeQueues()
	p.kept.Forget()
	if p.attachment != nil {
		_ = p.attachment.Close()
	}
	if p.steering != nil {
		p.steering.close()
	}
	p.ifindex = 0
	p.steering = nil
	p.attachment = nil
	p.kept = nil
}

// openQueues opens each receive queue. Those that are added to the card later stay on the sockets.
func (p *port) openQueues(device netlink.Link) error {
	p.Mode = Native
	if p.generic {
		p.Mode = Generic
	}
	var flags uint16
	if p.mustCopy {
		flags = unix.XDP_COPY
	}
	for number := range maxQueues {
		q, err := openQueue(p.ifindex, number, flags)
		if number > 0 && errors.Is(err, unix.EINVAL) {
			break // the card has no more
		}
		if err != nil {
			p.closeQueues()
			return err
		}
		p.queues = append(p.queues, q)
	}
	// A socket sends by the queue of its own number. Without one, the kernel would keep its frames for ever.
	sendQueues := sendQueuesOf(device, p.queues[0].fd)
	for _, q := range p.queues[min(sendQueues, len(p.queues)):] {
		q.free = nil
	}
	if p.queues[0].zeroCopy {
		p.Mode = ZeroCopy
	}
	p.Queues = len(p.queues)
	// Frames are steered only now, so that none is lost with a queue that has to close again.
	for number, q := range p.queues {
		if err := p.steering.queues.Put(uint32(number), uint32(q.fd)); err != nil {
			return err
		}
	}
	return nil
}

func (p *port) startWorkers(newWorker func() *worker) {
	for len(p.workers) < len(p.queues) {
		p.workers = append(p.workers, newWorker())
	}
	ifindex := p.ifindex
	for number, q := range p.queues {
		w := p.workers[number]
		p.running.Go(func() { w.run(q, ifindex) })
	}
	p.working = true
}

// closeQueues sends new frames to the sockets, and handles those that have come.
func (p *port) closeQueues() {
	p.Mode = OnSockets
	p.Queues = 0
	p.working = false
	if len(p.queues) == 0 {
		return
	}
	for number := range p.queues {
		_ = p.steering.queues.Delete(uint32(number)) // the kernel has, if the interface is gone
	}
	time.Sleep(inFlight)
	for _, q := range p.queues {
		q.interrupt()
	}
	p.running.Wait()
	for _, q := range p.queues {
		p.closedOverflows += q.overflows()
		p.closedSendFailed += q.sendFailed.Load()
		q.close()
	}
	p.queues = nil
}

func (p *port) addStats(sum *Stats) {
	sum.Overflow += p.closedOverflows
	sum.SendFailed += p.closedSendFailed
	for _, q := range p.queues {
		sum.Overflow += q.overflows()
		sum.SendFailed += q.sendFailed.Load()
	}
	for _, w := range p.workers {
		sum.Received += w.received.Load()
		sum.Sent += w.sent.Load()
		sum.BySockets += w.bySockets.Load()
		sum.Malformed += w.malformed.Load()
		sum.BadChecksum += w.badChecksum.Load()
		sum.BadSource += w.badSource.Load()
	}
}
