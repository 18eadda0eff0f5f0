package upgrade

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Descriptor is an open socket or device that an upgrade passes on.
//
// Its reader holds the lock from before a read until it has dealt with what it read, but not while
// it waits. An upgrade takes every such lock, and so knows that no packet is half handled.
type Descriptor struct {
	sync.Mutex
	name string
	fd   int
	// setDeadline is set if the reader does wait under the lock, and has to be woken.
	setDeadline func(time.Time) error
	// listener is set for a TCP listener.
	listener *Listener
}

// table lists the descriptors in the order of their opening.
var table struct {
	sync.Mutex
	kept      []*Descriptor
	inherited []inherited
}

// Keep has upgrades pass a descriptor on. Its name must say what it is for, in the same words in
// every release. Several may have the same name.
func Keep(name string, fd int) *Descriptor { return keep(&Descriptor{name: name, fd: fd}) }

func keep(d *Descriptor) *Descriptor {
	table.Lock()
	defer table.Unlock()
	table.kept = append(table.kept, d)
	return d
}

// Forget undoes Keep. Call it before closing the descriptor. It does nothing on nil.
func (d *Descriptor) Forget() {
	table.Lock()
	defer table.Unlock()
	table.kept = slices.DeleteFunc(table.kept, func(kept *Descriptor) bool { return kept == d })
}

// Inherit takes the first descriptor that the old program kept under a name.
func Inherit(name string) (fd int, found bool) {
	table.Lock()
	defer table.Unlock()
	i := indexOfInherited(name)
	if i < 0 {
		return -1, false
	}
	fd = table.inherited[i].FD
	table.inherited = slices.Delete(table.inherited, i, i+1)
	return fd, true
}

// CanInherit reports whether Inherit would find a descriptor.
func CanInherit(name string) bool {
	table.Lock()
	defer table.Unlock()
	return indexOfInherited(name) >= 0
}

func indexOfInherited(name string) int {
	return slices.IndexFunc(table.inherited, func(d inherited) bool { return d.Name == name })
}

func closeInherited(unwanted func(inherited) bool) {
	table.Lock()
	defer table.Unlock()
	var left []inherited
	for _, d := range table.inherited {
		if unwanted(d) {
			_ = unix.Close(d.FD) // nothing more can be done for it
		} else {
			left = append(left, d)
		}
	}
	table.inherited = left
}

func keptDescriptors() []*Descriptor {
	table.Lock()
	defer table.Unlock()
	return slices.Clone(table.kept)
}

// readers holds the descriptors whose readers have been stopped.
type readers []*Descriptor

func (r *readers) stop(d *Descriptor) {
	if d.setDeadline != nil {
		_ = d.setDeadline(time.Unix(1, 0)) // if it is closed, so is its reader
	}
	d.Lock()
	*r = append(*r, d)
}

// stopAccepting leaves new connections in the kernel's queue, and gives the open ones time to end.
func (r *readers) stopAccepting() {
	for _, d := range keptDescriptors() {
		if d.listener != nil {
			r.stop(d)
			d.listener.onDrain(true)
		}
	}
	deadline := time.Now().Add(drainTimeout)
	busy := func(d *Descriptor) bool { return d.listener.open.Load() > 0 }
	for slices.ContainsFunc(*r, busy) && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
}

func (r *readers) stopReading() {
	for _, d := range keptDescriptors() {
		if d.listener == nil {
			r.stop(d)
		}
	}
}

func (r *readers) resume() {
	for _, d := range *r {
		if d.listener != nil {
			d.listener.onDrain(false)
		}
		if d.setDeadline != nil {
			_ = d.setDeadline(time.Time{})
		}
		d.Unlock()
	}
}
