package xdp

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// subscribeToEvents returns a socket that hears of each change in the host's network.
func subscribeToEvents() (*os.File, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE,
	} {
		groups |= 1 << (group - 1)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return nil, errors.Join(fmt.Errorf("subscribing to netlink: %w", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "netlink"), nil
}

// followEvents returns when the socket is closed.
func (p *Path) followEvents() {
	buffer := make([]byte, 1<<16)
	for {
		size, err := p.events.Read(buffer)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		messages, errParse := syscall.ParseNetlinkMessage(buffer[:size])
		if err != nil || errParse != nil {
			p.noteHostChange() // events were lost
		}
		for _, m := range messages {
			switch m.Header.Type {
			case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
				p.resolver.takeNeighbourEvent(m.Header.Type == unix.RTM_DELNEIGH, m.Data)
			case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_NEWADDR, unix.RTM_DELADDR:
				p.noteHostChange()
			case unix.RTM_GETNEIGH:
			default:
				p.resolver.forgetAll()
			}
		}
	}
}

func (p *Path) noteHostChange() {
	p.hostOutdated.Store(true)
	p.resolver.forgetAll()
	select {
	case p.hostChanged <- struct{}{}:
	default:
	}
}
