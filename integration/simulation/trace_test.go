package simulation_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/lisp"
)

// tracer collects a readable account of a run, if it is on.
type tracer struct {
	tracing bool
	lines   []traceLine
}

type traceLine struct {
	at   time.Duration
	text string
}

func (w *world) tracef(format string, args ...any) {
	if w.tracing {
		w.lines = append(w.lines, traceLine{w.now, fmt.Sprintf(format, args...)})
	}
}

// trace returns the lines, with one for each packet that fared otherwise than the one before it in its flow.
func (w *world) trace() string {
	if !w.tracing {
		return ""
	}
	for _, f := range w.flows {
		previous := ""
		for _, p := range f.packets {
			path := w.describePath(p)
			if path != previous {
				w.lines = append(w.lines, traceLine{p.sent, fmt.Sprintf("%s: %s", f, path)})
			}
			previous = path
		}
	}
	slices.SortStableFunc(w.lines, func(a, b traceLine) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, line := range w.lines {
		fmt.Fprintf(&text, "%8.3f %s\n", line.at.Seconds(), line.text)
	}
	return text.String()
}

func (w *world) describePath(p *packet) string {
	path := p.itr.name
	for _, h := range p.hops {
		path += fmt.Sprintf(" > %s (%s)", w.nodes[h.to], h.to)
	}
	switch {
	case p.arrived:
		return path + ", delivered"
	case p.etr != nil:
		return path + ", DELIVERED WHERE THE HOST IS NOT"
	}
	return path + ", LOST"
}

type messageKind string

const (
	mapRequest   messageKind = "Map-Request"
	rlocProbe    messageKind = "probe"
	solicitation messageKind = "SMR"
	uplinkCheck  messageKind = "uplink check"
	mapReply     messageKind = "Map-Reply"
	probeReply   messageKind = "probe reply"
	mapRegister  messageKind = "Map-Register"
	mapNotify    messageKind = "Map-Notify"
	mapNotifyAck messageKind = "Map-Notify-Ack"
)

// message is a decoded control message.
type message struct {
	kind    messageKind
	request lisp.MapRequest
	records []lisp.Record
}

func kindOf(payload []byte) messageKind { return decode(payload).kind }

// decode panics on what it cannot read: the simulated network damages nothing.
func decode(payload []byte) (m message) {
	var err error
	switch lisp.TypeOf(payload) {
	case lisp.TypeECM:
		var ecm lisp.ECM
		if err = ecm.Decode(payload); err == nil {
			return decode(ecm.Message)
		}
	case lisp.TypeMapRequest:
		err = m.request.Decode(payload)
		m.kind = kindOfRequest(&m.request)
	case lisp.TypeMapReply:
		var reply lisp.MapReply
		err = reply.Decode(payload)
		m = message{kind: mapReply, records: reply.Records}
		if reply.Probe {
			m.kind = probeReply
		}
	case lisp.TypeMapRegister:
		var register lisp.MapRegister
		err = register.Decode(payload)
		m = message{kind: mapRegister, records: register.Records}
	default:
		var notify lisp.MapNotify
		err = notify.Decode(payload)
		m = message{kind: mapNotify, records: notify.Records}
		if notify.Ack {
			m.kind = mapNotifyAck
		}
	}
	if err != nil {
		panic(err)
	}
	return m
}

func kindOfRequest(request *lisp.MapRequest) messageKind {
	switch {
	case request.Probe:
		return rlocProbe
	case request.Solicit:
		return solicitation
	case request.Queries[0].EID.Prefix().Addr().IsUnspecified():
		return uplinkCheck
	}
	return mapRequest
}

// traceDatagram notes a control message where it ends. Probes are too many to show without a flag.
func (w *world) traceDatagram(d *lisp.Datagram, fate string) {
	if !w.tracing || d.Plane == lisp.DataPlane {
		return
	}
	m := decode(d.Payload)
	if (m.kind == rlocProbe || m.kind == probeReply) && !*traceProbes {
		return
	}
	text := fmt.Sprintf("  %s > %s: %s", w.nodes[d.Remote.Addr()], w.nodes[d.Local.Addr()], m.kind)
	if m.kind == solicitation {
		text += " from " + m.request.SourceEID.String()
	}
	for _, query := range m.request.Queries {
		text += " for " + query.EID.String()
	}
	if m.request.Solicited {
		text += " (s bit)"
	}
	for _, record := range m.records {
		text += describeRecord(record)
	}
	if fate != "" {
		text += " -- " + fate
	}
	w.tracef("%s", text)
}

func describeRecord(record lisp.Record) string {
	text := fmt.Sprintf(" [%s v%d TTL %d", record.EID, record.Version, record.TTL)
	for l := range record.Locators.All() {
		text += " " + l.Addr.String()
		if !l.Reachable {
			text += "(down)"
		}
	}
	return text + "]"
}

// nodeLog puts a node's log into the trace. An error, which is how a handler reports a panic, fails the run.
type nodeLog struct {
	world *world
	node  node
}

func (w *world) newLog(n node) *slog.Logger { return slog.New(nodeLog{w, n}) }

func (l nodeLog) WithAttrs([]slog.Attr) slog.Handler { return l }
func (l nodeLog) WithGroup(string) slog.Handler      { return l }

func (l nodeLog) Enabled(_ context.Context, level slog.Level) bool {
	return l.world.tracing || level >= slog.LevelError
}

func (l nodeLog) Handle(_ context.Context, record slog.Record) error {
	text := fmt.Sprintf("%s logs: %s", l.node, record.Message)
	record.Attrs(func(attr slog.Attr) bool {
		text += " " + attr.String()
		return true
	})
	l.world.tracef("  %s", text)
	if record.Level >= slog.LevelError {
		l.world.fail("%s", text)
	}
	return nil
}
