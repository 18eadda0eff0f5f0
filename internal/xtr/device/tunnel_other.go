//go:build !linux

package device

import (
	"errors"
	"net/netip"

	"github.com/lispms/lispms/internal/xtr/offload"
)

var errLinuxOnly = errors.New("the tunnel router runs on Linux only")

// Tunnel cannot be opened on this system.
type Tunnel struct{}

// Open fails.
func Open(Config) (*Tunnel, error) { return nil, errLinuxOnly }

// Reconcile fails.
func (*Tunnel) Reconcile(Config) (Report, error) { return Report{}, errLinuxOnly }

// Changes never tells of one.
func (*Tunnel) Changes() <-chan struct{} { return nil }

// ForwardFrom fails.
func (*Tunnel) ForwardFrom([]netip.Addr) error { return errLinuxOnly }

// Read fails.
func (*Tunnel) Read(int, int, func([][]byte)) error { return errLinuxOnly }

// Deliver drops the packet.
func (*Tunnel) Deliver(int, []byte) bool { return false }

// Write drops the packet.
func (*Tunnel) Write(int, offload.Header, []byte) bool { return false }

// HasOffloads reports false.
func (*Tunnel) HasOffloads(int) bool { return false }

// Malformed returns zero.
func (*Tunnel) Malformed() uint64 { return 0 }

// Forward drops the packet.
func (*Tunnel) Forward([]byte) bool { return false }

// MAC returns no address.
func (*Tunnel) MAC(int) [6]byte { return [6]byte{} }

// Overflows returns zero.
func (*Tunnel) Overflows() uint64 { return 0 }

// Interrupt does nothing.
func (*Tunnel) Interrupt() {}

// Close does nothing.
func (*Tunnel) Close() error { return nil }
