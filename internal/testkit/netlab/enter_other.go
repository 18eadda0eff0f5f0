//go:build !linux

package netlab

import "errors"

// Enter needs Linux.
func (h *Host) Enter(func() error) error { return errors.ErrUnsupported }
