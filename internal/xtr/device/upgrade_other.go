//go:build !linux

package device

// State returns none.
func (*Tunnel) State() State { return nil }

// Adopt does nothing.
func (*Tunnel) Adopt(State) {}

// CheckRoutes fails.
func CheckRoutes([]Spec) error { return errLinuxOnly }
