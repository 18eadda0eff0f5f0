package program

import (
	"os/exec"

	"github.com/lispms/lispms/internal/testkit/netlab"
)

// Machine is where processes start and sockets open: this host, or a network
// namespace.
type Machine struct {
	Command func(name string, args ...string) *exec.Cmd
	// Enter runs open, which makes sockets, on the machine.
	Enter func(open func() error) error
}

// ThisHost is the machine that the test runs on.
var ThisHost = Machine{Command: exec.Command, Enter: func(open func() error) error { return open() }}

// Inside returns the machine of a network namespace.
func Inside(host *netlab.Host) Machine { return Machine{host.Command, host.Enter} }
