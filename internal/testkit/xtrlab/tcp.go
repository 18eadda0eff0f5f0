package xtrlab

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
)

// Connect opens a TCP connection, and returns both ends and the time that took.
func Connect(t testing.TB, from *netlab.Host, listener net.Listener) (client, server net.Conn, took time.Duration) {
	t.Helper()
	start := time.Now()
	client, err := from.DialContext(t.Context(), "tcp", listener.Addr().String())
	took = time.Since(start)
	check.NoError(t, err)
	t.Cleanup(func() { client.Close() })
	check.NoError(t, listener.(*net.TCPListener).SetDeadline(time.Now().Add(check.Patience)))
	server, err = listener.Accept()
	check.NoError(t, err)
	t.Cleanup(func() { server.Close() })
	return client, server, took
}

// Transfer demands that size random bytes arrive whole.
func Transfer(t testing.TB, from, to net.Conn, size int) {
	t.Helper()
	sent, got := make([]byte, size), make([]byte, size)
	rand.Read(sent)
	deadline := time.Now().Add(3 * check.Patience)
	check.NoError(t, errors.Join(from.SetDeadline(deadline), to.SetDeadline(deadline)))
	written := make(chan error, 1)
	go func() {
		_, err := from.Write(sent)
		written <- err
	}()
	_, err := io.ReadFull(to, got)
	check.NoError(t, errors.Join(err, <-written))
	if !bytes.Equal(got, sent) {
		t.Fatal("the bytes changed on the way")
	}
}
