package device

import (
	"fmt"

	"golang.org/x/sys/unix"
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
