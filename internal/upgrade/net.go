package upgrade

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// drainTimeout is how long open TCP connections have to end. Packets are served meanwhile.
const drainTimeout = time.Second

// netSocket is a listener or a connection of package net.
type netSocket interface {
	syscall.Conn
	SetDeadline(time.Time) error
}

func (d *Descriptor) keepSocket(socket netSocket) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	d.setDeadline = socket.SetDeadline
	return raw.Control(func(fd uintptr) {
		d.fd = int(fd)
		keep(d)
	})
}

// inheritFile returns nil if there is nothing to inherit, and then frees the port.
func inheritFile(name, network string, at netip.AddrPort) *os.File {
	fd, found := Inherit(name)
	if !found {
		FreePort(network, at)
		return nil
	}
	return os.NewFile(uintptr(fd), name)
}

// familyOf returns what follows "tcp" or "udp" in a network's name.
func familyOf(addr netip.Addr) string {
	switch {
	case addr.Is4():
		return "4"
	case addr.Is6():
		return "6"
	}
	return ""
}

// Listener is a TCP listener that survives upgrades.
type Listener struct {
	*net.TCPListener
	kept    Descriptor
	open    atomic.Int64
	onDrain func(draining bool)
}

// ListenTCP inherits a listener or opens one. The zero address is the wildcard of both families.
// onDrain, if set, is told when connections should end as soon as they can, and when no longer.
func ListenTCP(purpose string, at netip.AddrPort, onDrain func(draining bool)) (*Listener, error) {
	l := &Listener{onDrain: onDrain}
	if onDrain == nil {
		l.onDrain = func(bool) {}
	}
	address := net.TCPAddrFromAddrPort(at)
	l.kept.name = purpose + " tcp " + address.String()
	l.kept.listener = l
	var socket net.Listener
	var err error
	file := inheritFile(l.kept.name, "tcp", at)
	if file != nil {
		defer file.Close()
		socket, err = net.FileListener(file)
	} else {
		socket, err = net.ListenTCP("tcp"+familyOf(at.Addr()), address)
	}
	if err != nil {
		return nil, err
	}
	l.TCPListener = socket.(*net.TCPListener)
	return l, l.kept.keepSocket(l.TCPListener)
}

// Accept waits while an upgrade is under way.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.acceptOnce()
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return conn, err
		}
	}
}

func (l *Listener) acceptOnce() (net.Conn, error) {
	l.kept.Lock()
	defer l.kept.Unlock()
	conn, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	l.open.Add(1)
	return &countedConn{TCPConn: conn, ended: sync.OnceFunc(func() { l.open.Add(-1) })}, nil
}

// Close releases the port.
func (l *Listener) Close() error {
	l.kept.Forget()
	return l.TCPListener.Close()
}

type countedConn struct {
	*net.TCPConn
	ended func()
}

func (c *countedConn) Close() error {
	defer c.ended()
	return c.TCPConn.Close()
}

// PacketConn is a UDP socket of package net that survives upgrades.
type PacketConn struct {
	*net.UDPConn
	kept Descriptor
}

// ListenUDP inherits a socket or opens one. The zero address is the wildcard of both families.
func ListenUDP(purpose string, at netip.AddrPort) (*PacketConn, error) {
	c := new(PacketConn)
	address := net.UDPAddrFromAddrPort(at)
	c.kept.name = purpose + " udp " + address.String()
	var socket net.PacketConn
	var err error
	file := inheritFile(c.kept.name, "udp", at)
	if file != nil {
		defer file.Close()
		socket, err = net.FilePacketConn(file)
	} else {
		socket, err = net.ListenUDP("udp"+familyOf(at.Addr()), address)
	}
	if err != nil {
		return nil, err
	}
	c.UDPConn = socket.(*net.UDPConn)
	return c, c.kept.keepSocket(readDeadlineOnly{c.UDPConn})
}

// readDeadlineOnly lets the answer to the last query leave.
type readDeadlineOnly struct{ *net.UDPConn }

func (c readDeadlineOnly) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// Serve calls answerOne, which reads a datagram and answers it. No upgrade comes in between.
func (c *PacketConn) Serve(answerOne func(*net.UDPConn) error) error {
	c.kept.Lock()
	defer c.kept.Unlock()
	err := answerOne(c.UDPConn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// Close releases the port.
func (c *PacketConn) Close() error {
	c.kept.Forget()
	return c.UDPConn.Close()
}
