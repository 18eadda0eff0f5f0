// Package demo sends a flow between two routers, without assisted forwarding
// and with it, through the real server on loopback sockets.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"time"

	"github.com/lispms/lispms/internal/config"
	"github.com/lispms/lispms/internal/node"
	"github.com/lispms/lispms/lisp"
)

const (
	flowLength     = 5
	packetInterval = 50 * time.Millisecond
	// patience is how long a message that was sent may take to arrive.
	patience = 3 * time.Second
)

var (
	loopback    = netip.MustParseAddr("127.0.0.1")
	source      = netip.MustParseAddr("198.51.100.7")
	destination = netip.MustParseAddr("203.0.113.7")
	sitePrefix  = lisp.MustParseEID("203.0.113.0/24")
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
	dir, err := os.MkdirTemp("", "lispms-demo-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	ingress, egress, closeRouters, err := openRouters()
	if err != nil {
		return nil, err
	}
	defer closeRouters()

	secret := rand.Text()
	server, err := node.Start(configuration(dir, secret, ingress.control.addr().Port()), node.Options{
		Log: log, ETRDataPort: egress.data.addr().Port(), ETRControlPort: egress.control.addr().Port(),
	})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()

	ingress.resolver, ingress.relay = server.Addrs(lisp.ControlPlane)[0], server.Addrs(lisp.DataPlane)[0]
	if err := egress.register(ingress.resolver, sitePrefix, []byte(secret)); err != nil {
		return nil, fmt.Errorf("registering %s: %w", sitePrefix, err)
	}
	report = &Report{
		Resolver: ingress.resolver, Relay: ingress.relay, ITR: ingress.data.addr(), ETR: egress.data.addr(),
		Registered: sitePrefix.String(), Source: source, Destination: destination,
	}
	for _, assisted := range []bool{false, true} {
		flow, err := play(ctx, ingress, egress, assisted)
		if err != nil {
			return nil, err
		}
		report.Flows = append(report.Flows, flow)
	}
	return report, nil
}

func configuration(dir, secret string, replyPort uint16) *config.Server {
	ephemeral := netip.AddrPortFrom(loopback, 0).String()
	cfg := config.Default()
	cfg.Listen = config.Listen{Control: []string{ephemeral}, Relay: []string{ephemeral}, Admin: ephemeral}
	cfg.DataDir = dir
	cfg.Sites = []config.Site{{
		Name:     "leaf-b",
		Keys:     []config.Key{{Secret: config.Secret(secret)}},
		Prefixes: []config.Prefix{{EID: sitePrefix.String()}},
	}}
	cfg.Subscribers = []config.Subscriber{{Name: "leaf-a", RLOCs: []string{loopback.String()}, ReplyPort: int(replyPort)}}
	return cfg
}

// play sends one flow. A packet counts as delivered only if the ETR received
// it byte for byte.
func play(ctx context.Context, ingress *itr, egress *etr, assisted bool) (Flow, error) {
	ingress.restart(assisted)
	flow := Flow{Assisted: assisted, Packets: make([]Packet, flowLength), Lost: flowLength}
	inFlight := map[string]*Packet{}
	for i := range flow.Packets {
		// On a busy machine the last packet waits for the mapping, to show the direct path.
		for end := time.Now().Add(patience); i == flowLength-1 && !ingress.locator.IsValid() && time.Now().Before(end); {
			if err := ingress.learn(time.Now().Add(packetInterval)); err != nil {
				return flow, err
			}
		}
		inner := hostPacket(fmt.Sprintf("packet %d, assisted: %t", i+1, assisted))
		missed, err := ingress.send(inner)
		if err = errors.Join(err, ingress.learn(time.Now().Add(packetInterval)), ctx.Err()); err != nil {
			return flow, err
		}
		flow.Packets[i] = Packet{Number: i + 1, Path: []string{"ITR"}, CacheMiss: missed}
		if assisted || !missed {
			inFlight[string(inner)] = &flow.Packets[i]
		}
	}
	for deadline := time.Now().Add(patience); len(inFlight) > 0; {
		header, inner, from, err := egress.receive(deadline)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			return flow, err
		}
		if packet := inFlight[string(inner)]; packet != nil {
			delete(inFlight, string(inner))
			if from != ingress.data.addr() {
				packet.Path = append(packet.Path, "relay")
			}
			packet.Path = append(packet.Path, "ETR")
			packet.Delivered, packet.Header = true, fmt.Sprintf("% x", header)
			flow.Delivered++
			flow.Lost--
		}
	}
	return flow, nil
}
