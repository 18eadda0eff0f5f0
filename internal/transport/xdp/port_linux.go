package xdp

import (
	"errors"
	"fmt"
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
	// closedOverflows counts for the queues that are gone.
	closedOverflows uint64

	// These are set while the program is attached. The kernel detaches it when the process ends, however that is.
	ifindex    int
	steering   *steering
	attachment link.Link
	kept       *upgrade.Descriptor
	generic    bool

	queues  []*queue
	working bool
	running sync.WaitGroup
}

// align attaches to the interface that now has the port's name, steers the host's addresses, and opens the queues.
func (p *port) align(host *hostView) error {
	device := host.linkNamed(p.Name)
	if device == nil {
		return errors.New("there is no such interface")
	}
	if device.Attrs().Index != p.ifindex {
		p.detach()
		if err := p.attach(device); err != nil {
			return err
		}
	}
	if err := p.steering.steer(host.targets(p.ifindex)); err != nil {
		return err
	}
	if len(p.queues) > 0 {
		return nil
	}
	return p.openQueues()
}

// attach loads the program. It steers nothing until there are queues.
func (p *port) attach(device netlink.Link) (err error) {
	attrs := device.Attrs()
	carrier, _ := carrierOf(device)
	switch {
	case attrs.EncapType != "ether":
		return errors.New("it is not an Ethernet interface")
	case carrier != attrs.Index:
		return errors.New("it is a VLAN: name the interface that carries it")
	case attrs.MasterIndex != 0:
		return errors.New("it belongs to a bridge, bond or VRF")
	}
	if p.steering, err = newSteering(); err != nil {
		return err
	}
	p.ifindex = attrs.Index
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
	if old.Update(p.steering.program) != nil {
		_ = old.Close()
		return false
	}
	p.keep(old, generic)
	return true
}

func (p *port) attachAnew(generic bool) error {
	options := link.XDPOptions{Program: p.steering.program, Interface: p.ifindex, Flags: link.XDPDriverMode}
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
func (p *port) openQueues() error {
	p.Mode = Native
	var flags uint16
	if p.generic {
		p.Mode = Generic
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
	if p.queues[0].isZeroCopy() {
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
		q.close()
	}
	p.queues = nil
}

func (p *port) addStats(sum *Stats) {
	sum.Overflow += p.closedOverflows
	for _, q := range p.queues {
		sum.Overflow += q.overflows()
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
