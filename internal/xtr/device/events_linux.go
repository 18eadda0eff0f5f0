package device

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const errorPause = 10 * time.Millisecond

// events tells of changes to the host's network. It does not say which: the reader
// looks at the whole state, so that events may be merged or lost.
type events struct {
	socket  *os.File
	changed chan struct{}
}

func (e *events) open() error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range []int{
		unix.RTNLGRP_LINK,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE,
	} {
		address.Groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, address); err != nil {
		unix.Close(fd)
		return err
	}
	e.socket = os.NewFile(uintptr(fd), "netlink")
	e.changed = make(chan struct{}, 1)
	go e.listen()
	return nil
}

func (e *events) listen() {
	// The kernel discards the part of a message that does not fit.
	var header [unix.SizeofNlMsghdr]byte
	for {
		_, err := e.socket.Read(header[:])
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if err != nil {
			// Events were lost, which is news too. The poller may refuse to wait until the next one.
			time.Sleep(errorPause)
		}
		select {
		case e.changed <- struct{}{}:
		default:
		}
	}
}

func (e *events) close() error {
	if e.socket == nil {
		return nil
	}
	return e.socket.Close()
}

// Changes tells that a link, an address, a route or a rule has changed since it last did.
func (t *Tunnel) Changes() <-chan struct{} { return t.events.changed }
