package xtr

import (
	"cmp"
	"log/slog"
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// Config is what a router does. It must not be changed once it is handed over.
type Config struct {
	// RLOCs are all of the router's own addresses. In each family, packets leave
	// from the first one that works and that Database still lists.
	RLOCs []netip.Addr
	// Down lists the RLOCs that the host cannot use at present. They are registered as unreachable.
	Down         []netip.Addr
	MapServers   []MapServer
	MapResolvers []netip.AddrPort
	// Subscribe, if set, has the MapResolvers publish changes to what is cached.
	Subscribe *subscribe.Key
	// Database holds the site's mappings. The router sets the A and L bits.
	Database []lisp.Record
	// Relays are the MS_RLOCs in order of preference. With none, assistance is off.
	Relays []netip.AddrPort
	// ProxyETRs take the packets for destinations that are not LISP sites.
	ProxyETRs []netip.Addr
	// NoNativeForwarding drops the packets that would otherwise leave without encapsulation.
	NoNativeForwarding bool
	// ProxyITR lets in sources that are not in Database.
	ProxyITR bool
	Gleaning bool
	// GPE makes the router read and write the P bit. Locators advertise it themselves.
	GPE bool
	// RFC9305 holds the locators that speak GPE without nonces or versions.
	RFC9305 []netip.Prefix
	// ProbeInterval is the time between RLOC probes. Zero turns them off.
	ProbeInterval time.Duration
	MaxCache      int
	// Devices are known by their index.
	Devices []Device

	NATTraversal NATTraversal
	// KeepAlive is the time between registrations through an RTR. Zero is DefaultKeepAlive.
	KeepAlive time.Duration
	// HostID goes into the xTR-ID. It tells apart routers that have the same private RLOCs.
	HostID string
}

// DefaultKeepAlive is well below the 30 s after which many NATs forget a UDP flow.
const DefaultKeepAlive = 15 * time.Second

func (c *Config) keepAlive() time.Duration { return cmp.Or(c.KeepAlive, DefaultKeepAlive) }

// NATTraversal says when the router uses an RTR.
type NATTraversal uint8

// It does so never, if a Map-Server sees it behind a NAT, or always.
const (
	NATOff NATTraversal = iota
	NATAuto
	NATOn
)

func (n NATTraversal) String() string {
	return [...]string{NATOff: "off", NATAuto: "auto", NATOn: "on"}[n]
}

// MapServer is where and how the database is registered.
type MapServer struct {
	Addr              netip.AddrPort
	KeyID             uint8
	Algorithm         lisp.Algorithm
	Secret            authz.Secret
	ProxyReply, Merge bool
	// Name is the DNS name that Addr came from, if any.
	Name string
}

// Device is a TUN or TAP device. An instance has at most one of each kind.
type Device struct {
	Instance uint32
	Ethernet bool
	// VLANs gives the instance of tagged frames, whose tag is then not carried.
	VLANs     map[uint16]uint32
	PCPToDSCP bool
	// Flood lists the GPE locators that get broadcast and multicast frames.
	Flood []netip.Addr
	// NSHMAC is the destination of the frames in which NSH packets are delivered.
	NSHMAC [6]byte
}

// Host takes the packets that leave the tunnel. Its methods are called from
// several goroutines, must not keep the packet, and report whether it went.
type Host interface {
	// Deliver writes a packet or a frame to a device.
	Deliver(device int, packet []byte) bool
	// Forward sends an IP packet to its destination without encapsulation.
	Forward(packet []byte) bool
}

// Queue stands in for Host.Deliver for the packets that one Worker decapsulates, and may join them.
type Queue interface {
	// Add must not keep the packet.
	Add(device int, packet []byte)
	// Flush delivers what is left, and counts the packets that were added since the last Flush.
	Flush() (delivered, refused int)
}

// Options stay the same for a router's life. Ports that are zero are the well-known ones.
type Options struct {
	// Previous is the state of the program that this one replaces, or nil.
	Previous *State
	Host     Host
	Log      *slog.Logger
	// ControlPort and ReplyPort are the router's own. Both belong to the control plane.
	ControlPort, ReplyPort uint16
	// PeerControlPort and PeerDataPort are those of other routers.
	PeerControlPort, PeerDataPort uint16
}
