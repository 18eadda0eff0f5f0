package netlab

import (
	"encoding/binary"
	"errors"
	"net"
	"slices"

	"golang.org/x/sys/unix"
)

// tapBuffer holds a whole test's traffic, so that no goroutine has to keep up.
const tapBuffer = 32 << 20

type packetSocket struct{ fd int }

func (s *packetSocket) open(device string) error {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return err
	}
	if s.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return err
	}
	everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	err = errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, tapBuffer),
		unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Index}),
	)
	if err != nil {
		s.close()
	}
	return err
}

func (s *packetSocket) close() { _ = unix.Close(s.fd) }

func (s *packetSocket) send(frame []byte) error {
	_, err := unix.Write(s.fd, frame)
	return err
}

func (s *packetSocket) drain() (frames []Frame, err error) {
	buffer := make([]byte, 1<<16)
	control := make([]byte, 64)
	for {
		n, controlSize, _, from, err := unix.Recvmsg(s.fd, buffer, control, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return frames, nil
		}
		if err != nil {
			return nil, err
		}
		var about unix.TpacketAuxdata
		if _, err := binary.Decode(control[unix.CmsgLen(0):controlSize], binary.NativeEndian, &about); err != nil {
			return nil, err
		}
		frame := slices.Clone(buffer[:n])
		// The kernel takes the tag out of a frame that it receives.
		if about.Status&unix.TP_STATUS_VLAN_VALID != 0 {
			tag := uint32(about.Vlan_tpid)<<16 | uint32(about.Vlan_tci)
			frame = slices.Insert(frame, 12, binary.BigEndian.AppendUint32(nil, tag)...)
		}
		link, _ := from.(*unix.SockaddrLinklayer)
		frames = append(frames, Frame{Bytes: frame, Outgoing: link != nil && link.Pkttype == unix.PACKET_OUTGOING})
	}
}
