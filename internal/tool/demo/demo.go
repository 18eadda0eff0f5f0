// Package demo sends a flow between two tunnel routers, without assisted forwarding
// and with it, through the real server on loopback sockets. It also runs a
// small provider, for exploring the console.
//
//	Run:   loopbackRouter (ITR) --> server and relay --> loopbackRouter (ETR)     network.go
//	Keep:  scenario --> scriptedRouters --> server and relay <-- your browser     provider.go
//
// A loopbackRouter is the real tunnel router. scriptedRouters only send prepared messages.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

const (
	flowLength     = 5
	packetInterval = 50 * time.Millisecond
	// arrivalTimeout is how long a message that was sent may take to arrive.
	arrivalTimeout = 3 * time.Second
)

var (
	loopback     = netip.MustParseAddr("127.0.0.1")
	source       = netip.MustParseAddr("198.51.100.7")
	destination  = netip.MustParseAddr("203.0.113.7")
	sourcePrefix = lisp.MustParseEID("198.51.100.0/24")
	sitePrefix   = lisp.MustParseEID("203.0.113.0/24")
)

// Report is what happened. Its JSON is that of "lispms demo --json".
type Report struct {
	Resolver    netip.AddrPort `json:"resolver"`
	Relay       netip.AddrPort `json:"relay"`
	ITR         netip.AddrPort `json:"itr"`
	ETR         netip.AddrPort `json:"etr"`
	Registered  string         `json:"registered"`
	Source      netip.Addr     `json:"source"`
	Destination netip.Addr     `json:"destination"`
	Flows       []Flow         `json:"flows"`
}

// Flow is a run of packets that starts from an empty map-cache.
type Flow struct {
	Assisted  bool     `json:"assisted"`
	Packets   []Packet `json:"packets"`
	Delivered int      `json:"delivered"`
	Lost      int      `json:"lost"`
}

// Packet is the fate of one packet.
type Packet struct {
	Number int `json:"number"`
	// Path lists the hops that it is known to have reached: "ITR", "relay", "ETR".
	Path      []string `json:"path"`
	Delivered bool     `json:"delivered"`
	// CacheMiss means that the ITR had no mapping for it.
	CacheMiss bool `json:"cache_miss"`
	// Header is the LISP header that the ETR received, in hexadecimal.
	Header string `json:"header,omitempty"`
}

// Run plays both flows and leaves nothing behind.
func Run(ctx context.Context, log *slog.Logger) (report *Report, err error) {
	n, err := start(ctx, log)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, n.close()) }()
	report = &Report{
		Resolver:    n.resolver(),
		Relay:       n.relay(),
		ITR:         n.itr.data(),
		ETR:         n.etr.data(),
		Registered:  sitePrefix.String(),
		Source:      source,
		Destination: destination,
	}
	for _, assisted := range []bool{false, true} {
		flow, err := n.play(ctx, assisted)
		if err != nil {
			return nil, err
		}
		report.Flows = append(report.Flows, flow)
	}
	return report, nil
}

// play sends one flow. A packet counts as delivered only if the ETR handed its
// UDP datagram over byte for byte. The IP header may differ: the relay is a hop.
func (n *network) play(ctx context.Context, assisted bool) (Flow, error) {
	var headers sync.Map // from each UDP datagram that has arrived to its LISP header
	n.etr.onDelivery(func(header, packet []byte) { headers.Store(ipPayload(packet), fmt.Sprintf("% x", header)) })
	defer n.etr.onDelivery(nil)
	itr := n.restartITR(assisted)

	var datagrams [flowLength]string
	var sentTo [flowLength]netip.AddrPort
	for i := range flowLength {
		if i == flowLength-1 {
			// On a busy machine the last packet waits for the mapping, to show the direct path.
			await(ctx, func() bool { return len(itr.Cache(time.Now())) > 0 })
		}
		if err := ctx.Err(); err != nil {
			return Flow{}, err
		}
		packet := hostPacket(fmt.Sprintf("packet %d, assisted: %t", i+1, assisted))
		datagrams[i] = ipPayload(packet)
		sentTo[i] = n.itr.send(packet)
		time.Sleep(packetInterval)
	}

	flow := Flow{Assisted: assisted}
	for i, to := range sentTo {
		packet := Packet{Number: i + 1, Path: []string{"ITR"}, CacheMiss: to != n.etr.data()}
		packet.Delivered = to.IsValid() && await(ctx, func() bool {
			header, arrived := headers.Load(datagrams[i])
			packet.Header, _ = header.(string)
			return arrived
		})
		switch {
		case !packet.Delivered:
			flow.Lost++
		case to == n.relay():
			packet.Path = append(packet.Path, "relay", "ETR")
		default:
			packet.Path = append(packet.Path, "ETR")
		}
		flow.Packets = append(flow.Packets, packet)
	}
	flow.Delivered = flowLength - flow.Lost
	return flow, ctx.Err()
}

// hostPacket is what the host behind the ITR sends.
func hostPacket(text string) []byte {
	return ippacket.AppendUDP(nil, netip.AddrPortFrom(source, 40000), netip.AddrPortFrom(destination, 9), []byte(text))
}

func ipPayload(packet []byte) string {
	return string(packet[min(len(packet), ippacket.IPv4HeaderLen):])
}
