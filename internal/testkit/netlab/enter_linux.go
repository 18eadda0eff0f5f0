package netlab

import (
	"errors"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// Enter runs open on a thread that is in the host. The sockets it makes stay
// there; goroutines it starts do not. It must not call the test's Fatal.
func (h *Host) Enter(open func() error) error {
	result := make(chan error, 1)
	go func() { result <- h.visit(open) }()
	return <-result
}

// visit leaves the thread locked if it cannot return, so that it ends with its
// goroutine and runs nothing else.
func (h *Host) visit(open func() error) error {
	target, err := os.Open("/var/run/netns/" + h.namespace)
	if err != nil {
		return err
	}
	defer target.Close()
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer home.Close()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return os.NewSyscallError("setns", err)
	}
	result := open()
	if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
		return errors.Join(result, os.NewSyscallError("setns", err))
	}
	runtime.UnlockOSThread()
	return result
}
