// Package lig asks a Map-Resolver for one EID, in the manner of RFC 6835.
package lig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/transport/udp"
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
		q.Retry = mapclient.RetryInterval
	}
	local := localAddr(conn)
	exchange := mapclient.Exchange{Nonce: mapclient.NewNonces().Next()}
	request := mapclient.Request{Nonce: exchange.Nonce, EID: q.EID, ITRRLOCs: []netip.Addr{local.Addr()}}
	message := request.AppendECM(nil, local)
	wait := listener{conn: conn, nonce: exchange.Nonce, buffer: make([]byte, 1<<16)}
	start := time.Now()
	for left := q.Timeout; left > 0; left -= q.Retry {
		to := exchange.Try([]netip.AddrPort{q.Resolver}, time.Since(start))
		sent := start.Add(exchange.Sent)
		_, err := conn.WriteToUDPAddrPort(message, to)
		if err == nil {
			err = wait.until(sent.Add(min(left, q.Retry)))
		}
		switch {
		case err == nil:
			return newAnswer(q, wait.from, wait.reply.Records, exchange.Tries, time.Since(sent)), nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return nil, fmt.Errorf("cannot reach %s: %w", q.Resolver, err)
		}
	}
	return nil, fmt.Errorf("%w from %s in %s (requests sent: %d; ignored as malformed or of another nonce: %d)",
		ErrNoAnswer, q.Resolver, q.Timeout, exchange.Tries, wait.ignored)
}

func localAddr(conn *net.UDPConn) netip.AddrPort {
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	return netip.AddrPortFrom(local.Addr().Unmap(), local.Port())
}

// listenToward binds the address that the route to the resolver leaves from.
// The socket is not connected, because the reply may come from an ETR.
func listenToward(resolver netip.AddrPort) (*net.UDPConn, error) {
	source, err := udp.SourceToward(resolver)
	if err != nil {
		return nil, err
	}
	return net.ListenUDP("udp", &net.UDPAddr{IP: source.AsSlice()})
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
