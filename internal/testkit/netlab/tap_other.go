//go:build !linux

package netlab

import "errors"

type packetSocket struct{}

func (*packetSocket) open(string) error       { return errors.ErrUnsupported }
func (*packetSocket) close()                  {}
func (*packetSocket) send([]byte) error       { return errors.ErrUnsupported }
func (*packetSocket) drain() ([]Frame, error) { return nil, errors.ErrUnsupported }
