// Package lig asks a Map-Resolver for one EID, in the manner of RFC 6835.
package lig

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/lisp"
)

// ErrNoAnswer means that no Map-Reply with the request's nonce came in time.
var ErrNoAnswer = errors.New("no answer")

// Query is one lookup.
type Query struct {
	EID      lisp.EID
	Resolver netip.AddrPort
	// Timeout covers all attempts.
	Timeout time.Duration
	// Retry is the time between attempts. Zero is the one second of RFC 9301 §5.3.
	Retry time.Duration
}

// ParseResolver reads an IP address with an optional port.
func ParseResolver(text string) (netip.AddrPort, error) {
	return discover.ParseAddress(text, lisp.ControlPort)
}

// Lookup sends the request until it is answered or the time is up.
func Lookup(ctx context.Context, q Query) (*Answer, error) {
	conn, err := listenToward(q.Resolver)
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", q.Resolver, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	if q.Retry == 0 {
		q.Retry = time.Second
	}
	nonce, message := Request(q.EID, conn.LocalAddr().(*net.UDPAddr).AddrPort())
	wait := listener{conn: conn, nonce: nonce, buffer: make([]byte, 1<<16)}
	attempts := 0
	for left := q.Timeout; left > 0; left -= q.Retry {
		attempts++
		sent := time.Now()
		_, err := conn.WriteToUDPAddrPort(message, q.Resolver)
		if err == nil {
			err = wait.until(sent.Add(min(left, q.Retry)))
		}
		switch {
		case err == nil:
			return newAnswer(q, wait.from, wait.reply.Records, attempts, time.Since(sent)), nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return nil, fmt.Errorf("cannot reach %s: %w", q.Resolver, err)
		}
	}
	return nil, fmt.Errorf("%w from %s in %s (requests sent: %d; ignored as malformed or of another nonce: %d)",
		ErrNoAnswer, q.Resolver, q.Timeout, attempts, wait.ignored)
}

// Request returns a fresh nonce and the encapsulated Map-Request that carries it.
func Request(eid lisp.EID, replyTo netip.AddrPort) (nonce uint64, message []byte) {
	var random [8]byte
	rand.Read(random[:])
	request := lisp.MapRequest{
		Nonce:    binary.BigEndian.Uint64(random[:]),
		ITRRLOCs: []netip.Addr{replyTo.Addr().Unmap()},
		Queries:  []lisp.Query{{EID: eid}},
	}
	ecm := lisp.Encapsulate(request.AppendTo(nil), eid, netip.AddrPortFrom(request.ITRRLOCs[0], replyTo.Port()))
	return request.Nonce, ecm.AppendTo(nil)
}

// listenToward binds the address that the route to the resolver leaves from.
// The socket is not connected, because the reply may come from an ETR.
func listenToward(resolver netip.AddrPort) (*net.UDPConn, error) {
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(resolver))
	if err != nil {
		return nil, err
	}
	defer probe.Close()
	return net.ListenUDP("udp", &net.UDPAddr{IP: probe.LocalAddr().(*net.UDPAddr).IP})
}

// listener waits for the Map-Reply with one nonce.
type listener struct {
	conn    *net.UDPConn
	nonce   uint64
	buffer  []byte
	reply   lisp.MapReply
	from    netip.AddrPort
	ignored int
}

func (l *listener) until(deadline time.Time) error {
	if err := l.conn.SetReadDeadline(deadline); err != nil {
		return err
	}
	for {
		n, from, err := l.conn.ReadFromUDPAddrPort(l.buffer)
		if err != nil {
			return err
		}
		if l.reply.Decode(l.buffer[:n]) == nil && l.reply.Nonce == l.nonce {
			l.from = from
			return nil
		}
		l.ignored++
	}
}
