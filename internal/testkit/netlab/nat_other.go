//go:build !linux

package netlab

import "errors"

func flushFlows() error { return errors.ErrUnsupported }
