package device

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
)

// offloads lets the host leave checksums and TCP segmentation to us. It still cuts up the
// few packets with CWR itself, since the rule for that flag depends on the kind of ECN.
const offloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6

// HasOffloads reports whether a device's packets have an offload.Header. It is part of offload.Devices.
func (t *Tunnel) HasOffloads(device int) bool { return t.devices[device].hasOffloads }

// attachWithOffloads creates a TUN device, without offloads if the kernel refuses them.
func (d *device) attachWithOffloads(wanted int) error {
	err := d.attach(unix.IFF_TUN | unix.IFF_TUN_EXCL | unix.IFF_VNET_HDR)
	if err == nil {
		if unix.IoctlSetInt(d.fd, unix.TUNSETOFFLOAD, wanted) == nil {
			return nil
		}
		_ = d.file.Close() // which removes the device
	}
	return d.attach(unix.IFF_TUN | unix.IFF_TUN_EXCL)
}

// hasHeader asks an inherited device how it was created.
func hasHeader(fd int) (bool, error) {
	var request unix.Ifreq
	if err := unix.IoctlIfreq(fd, unix.TUNGETIFF, &request); err != nil {
		return false, fmt.Errorf("reading its flags: %w", err)
	}
	return request.Uint16()&unix.IFF_VNET_HDR != 0, nil
}

// EndOffloads leaves the devices as a version without offloads can take them over. The packets that
// wait in them are lost, and so is a device for which it fails. Nothing may read or write meanwhile.
func (t *Tunnel) EndOffloads() (err error) {
	for _, d := range t.devices {
		if !d.hasOffloads {
			continue
		}
		if failed := d.reattach(); failed != nil {
			_ = netlink.LinkDel(d.link) // it may be persistent, and would then be in the way of the next start
			err = errors.Join(err, fmt.Errorf("device %s: turning its offloads off: %w", d.spec.Name, failed))
		}
	}
	return err
}

// reattach changes the descriptor, since Linux fixes the header's use when one is attached.
// The device is persistent for that moment, so that it keeps its index and its routes.
func (d *device) reattach() error {
	if err := unix.IoctlSetInt(d.fd, unix.TUNSETOFFLOAD, 0); err != nil {
		return os.NewSyscallError("TUNSETOFFLOAD", err)
	}
	if err := unix.IoctlSetInt(d.fd, unix.TUNSETPERSIST, 1); err != nil {
		return os.NewSyscallError("TUNSETPERSIST", err)
	}
	d.kept.Forget()
	_ = d.file.Close() // the descriptor is gone even after an error
	d.fd = -1
	if err := d.attach(unix.IFF_TUN); err != nil {
		return err
	}
	d.kept = upgrade.Keep(keptName(d.spec), d.fd)
	return os.NewSyscallError("TUNSETPERSIST", unix.IoctlSetInt(d.fd, unix.TUNSETPERSIST, 0))
}
