package xdp

import (
	"errors"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// checkDevice returns why an interface cannot be used. device is nil if there is none.
func checkDevice(device netlink.Link) error {
	if device == nil {
		return errors.New("there is no such interface")
	}
	attrs := device.Attrs()
	carrier, _ := carrierOf(device)
	switch {
	case attrs.EncapType != "ether":
		return errors.New("it is not an Ethernet interface")
	case carrier != attrs.Index:
		return errors.New("it is a VLAN: name the interface that carries it")
	case attrs.MasterIndex != 0:
		return errors.New("it belongs to a bridge, bond or VRF")
	}
	return nil
}

// fitsOurFrames reports whether all that an interface may receive does. In zero-copy mode the
// card has no other memory, so a longer frame would be lost before the program could pass it on.
func fitsOurFrames(device netlink.Link) bool {
	const frameCheckLen = 4
	return ethernetLen+2*tagLen+device.Attrs().MTU+frameCheckLen <= maxFrameLen
}

// sendQueuesOf asks the driver through any socket, since netlink tells only how many there could be.
func sendQueuesOf(device netlink.Link, socket int) int {
	// These are struct ethtool_channels and struct ifreq.
	var channels struct {
		command                  uint32
		limits                   [4]uint32
		rx, tx, others, combined uint32
	}
	var request struct {
		name     [unix.IFNAMSIZ]byte
		channels unsafe.Pointer
		_        [16]byte
	}
	channels.command = unix.ETHTOOL_GCHANNELS
	copy(request.name[:], device.Attrs().Name)
	request.channels = unsafe.Pointer(&channels)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		return max(device.Attrs().NumTxQueues, 1)
	}
	return max(int(channels.tx+channels.combined), 1)
}
