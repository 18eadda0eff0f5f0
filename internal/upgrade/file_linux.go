package upgrade

import (
	"os"

	"golang.org/x/sys/unix"
)

// anonymousFile is in memory, so it needs neither a writable folder nor room on a disk.
func anonymousFile() (*os.File, error) {
	const name = "lispms-upgrade"
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), name), nil
}
