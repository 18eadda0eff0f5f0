package udp

import (
	"net/netip"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/lisp"
)

// purpose says what a socket is for. An upgrade finds the old program's socket by its purpose
// and address, so these words must stay the same in every release.
type purpose string

const (
	forControl purpose = "control"
	forData    purpose = "data"
	forReplies purpose = "replies"
	forSending purpose = "sending"
)

var listenerPurposes = [...]purpose{lisp.ControlPlane: forControl, lisp.DataPlane: forData}

// on sets apart the sockets that are bound to the interface with an index, unless that is zero.
func (p purpose) on(index int) purpose {
	if index == 0 {
		return p
	}
	return p + " on interface " + purpose(strconv.Itoa(index))
}

func (p purpose) name(at netip.AddrPort) string { return string(p) + " udp " + at.String() }

// bindSocket takes over the socket that an old program had at an address, or else binds a new one.
func bindSocket(p purpose, at netip.AddrPort, options []option) (sock *socket, err error) {
	fd, found := upgrade.Inherit(p.name(at))
	if found {
		sock, err = inheritSocket(fd, at, options)
	} else {
		upgrade.FreePort("udp", at)
		sock, err = bindNewSocket(at, options)
	}
	if err != nil {
		return nil, err
	}
	sock.purpose = p
	sock.kept = upgrade.Keep(p.name(at), sock.fd)
	return sock, nil
}

// inheritSocket sets the options again, since this release may want others.
func inheritSocket(fd int, at netip.AddrPort, options []option) (*socket, error) {
	sock := &socket{fd: fd}
	err := sock.configure(options)
	if err == nil {
		err = sock.readBinding(at)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return sock, nil
}

// hasInheritedTwin reports whether the old program had one more worker on k's port.
// Closing that socket would lose what is queued in it.
func (k *socket) hasInheritedTwin() bool { return upgrade.CanInherit(k.purpose.name(k.addr)) }
