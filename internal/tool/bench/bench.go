// Package bench puts a measured load on a Map-Server or a relay, and checks
// every answer. It plays the ETR and the ITR from one address, on one goroutine.
//
//	Table ---> workload.build ---> loop.send ------> the server or relay
//	(prefixes)                     | ring of messages in flight    |
//	Result <-- workload.check <--- loop.receive <------------------+
package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/lisp"
)

// Kind is a kind of load.
type Kind string

// The kinds.
const (
	// Register registers each prefix once.
	Register Kind = "register"
	// Refresh repeats those registrations.
	Refresh Kind = "refresh"
	// Resolve sends Map-Requests.
	Resolve Kind = "resolve"
	// Forward sends packets without a nonce to the relay.
	Forward Kind = "forward"
	// FirstPacket sends packets with a new nonce each, which are also answered.
	FirstPacket Kind = "first-packet"
)

// Kinds lists them all.
var Kinds = []Kind{Register, Refresh, Resolve, Forward, FirstPacket}

const (
	// MaxDuration keeps a run within the lifetime of its registrations.
	MaxDuration = 45 * time.Minute
	// MaxWindow is the most messages that may be kept in flight.
	MaxWindow = 1 << 16
	// MaxPacketSize fits an Ethernet frame with an outer IPv6 header.
	MaxPacketSize = 1444
	// MinPacketSize has room for an inner IPv6 header and the packet's number.
	MinPacketSize = 56

	registerWindow = 32
	lookupWindow   = 512
	// setupTries is how often the prefixes are registered before a run, if some are lost.
	setupTries = 3
)

// ErrNoAnswer means that nothing came back at all.
var ErrNoAnswer = errors.New("no answer")

// Options describe a run.
type Options struct {
	Kind Kind
	// Control and Relay are the target's two ports.
	Control, Relay netip.AddrPort
	// Source is our address. If it is not set, the route to Control decides.
	Source netip.Addr
	// Interface, if set, is where the measured load uses AF_XDP in place of sockets.
	Interface string
	Secret    []byte
	Table     Table
	// Scattered fills each Map-Register from all over the table, in place of neighbours.
	Scattered bool
	// Flows is how many destinations are used, or 0 for a random one each time.
	Flows int
	// PacketSize is that of an inner packet.
	PacketSize int
	// Rate is in messages a second. If it is 0, Window messages are kept in
	// flight, or a number that suits the kind if that is 0 too.
	Rate, Window int
	// Timeout is when an unanswered message counts as lost.
	Duration, Timeout time.Duration
	// Registered says that the target has the table already.
	Registered bool
	// Echo expects copies of the messages in place of answers, to measure the path alone.
	Echo bool
	// Progress, if set, hears the figures so far each second.
	Progress func(Result)
}

// Run registers the table if the kind needs it, and then measures. If ctx ends
// it returns the figures so far.
func Run(ctx context.Context, o Options) (result Result, err error) {
	if o.Source, err = o.source(); err != nil {
		return result, err
	}
	ports := []uint16{0}
	switch o.Kind {
	case Forward:
		ports = []uint16{0, lisp.DataPort}
	case FirstPacket:
		ports = []uint16{0, lisp.DataPort, lisp.ReplyPort}
	}
	var clients sockets
	for _, port := range ports {
		client, err := udp.OpenClient(netip.AddrPortFrom(o.Source, port))
		if err != nil {
			return result, err
		}
		defer client.Close()
		clients = append(clients, client)
	}
	if o.Kind != Register && !o.Registered && !o.Echo {
		if err := setUp(ctx, o, clients[:1]); err != nil {
			return result, fmt.Errorf("registering the prefixes: %w", err)
		}
	}
	var way network = clients
	if o.Interface != "" {
		f, err := openFrames(&o, clients)
		if err != nil {
			return result, err
		}
		defer f.Close()
		way = f
	}
	return newLoop(&o, clients[ownPort].Addr(), way).run(ctx)
}

func (o *Options) target() netip.AddrPort {
	if o.Kind == Forward || o.Kind == FirstPacket {
		return o.Relay
	}
	return o.Control
}

// setUp registers the table before a run that needs it.
func setUp(ctx context.Context, o Options, clients sockets) error {
	o.Kind = Register
	o.Rate = 0
	o.Window = 0
	o.Duration = MaxDuration - o.Duration + 10*time.Minute
	for tries := 1; ; tries++ {
		l := newLoop(&o, clients[ownPort].Addr(), clients)
		result, err := l.run(ctx)
		switch {
		case err != nil || ctx.Err() != nil:
			return errors.Join(err, ctx.Err())
		case result.Wrong > 0:
			return errors.New(result.FirstWrong)
		case result.Answered == l.maxSent:
			return nil
		case tries == setupTries:
			return fmt.Errorf("%d of %d Map-Registers were not acknowledged; the server's limits may be too low",
				l.maxSent-result.Answered, l.maxSent)
		}
	}
}

func (o *Options) source() (netip.Addr, error) {
	if o.Source.IsValid() {
		return o.Source, nil
	}
	source, err := udp.SourceToward(o.Control)
	if err != nil {
		return o.Source, fmt.Errorf("cannot reach %s: %w", o.Control, err)
	}
	if source == o.Control.Addr() && (o.Kind == Forward || o.Kind == FirstPacket) {
		return source, errors.New("the relay is on this host and will not send to its own address: " +
			"give another with --source, such as 127.0.0.2")
	}
	return source, nil
}

// ServerConfig returns the configuration that lispms serve needs for runs with
// these options. Its limits are high but on, so that their cost is measured.
func ServerConfig(o Options, secretFile string) (string, error) {
	source, err := o.source()
	return fmt.Sprintf(`listen: {control: [%q], relay: [%q]}
limits: {requests_per_second: 100000000, registers_per_second: 100000000}
sites:
  - name: bench
    keys: [{id: 0, secret_file: %q}]
    prefixes: [{eid: %q, more_specifics: true}]
    allowed_rlocs: [%[5]q]
subscribers:
  - name: bench
    rlocs: [%[5]q]
    source_eids: [%[4]q]
    packets_per_second: 100000000
    assist: {max_packets: 1000000000, max_duration: 1h}
`, o.Control, o.Relay, secretFile, o.Table.space, source), err
}
