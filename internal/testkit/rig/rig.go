// Package rig starts one server on loopback addresses of its own, with sockets around it that play the routers. It
// needs no root.
package rig

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// Rig is a server and room for routers around it. In its configuration "@"
// stands for the first three bytes of the rig's addresses, so "@2" is IP(2).
// The server is @1, the ITR of leaf A is @2 and the ETR of leaf B is @3.
type Rig struct {
	*program.Daemon
	T       testing.TB
	Block   string
	Routers program.Machine
}

var blocksTaken atomic.Uint32

// LoopbackBlock reserves 127.x.y.0/24, also against other runs of the tests.
func LoopbackBlock(t testing.TB) string {
	t.Helper()
	var err error
	for range 20 {
		block := fmt.Sprintf("127.%d.%d.", 20+os.Getpid()%200, blocksTaken.Add(1)%256)
		var reservation net.PacketConn
		reservation, err = net.ListenPacket("udp4", block+"254:4340")
		if err == nil {
			t.Cleanup(func() { reservation.Close() })
			return block
		}
	}
	testenv.Missing(t, "needs all of 127.0.0.0/8 on the loopback interface: "+err.Error())
	return ""
}

// New starts a server on loopback addresses of its own, and lets the test
// run in parallel.
func New(t *testing.T, config string) *Rig {
	t.Helper()
	t.Parallel()
	return Start(t, config)
}

// Start is New for a test that is parallel already, or must not be.
func Start(t testing.TB, config string) *Rig {
	t.Helper()
	if !strings.HasPrefix(config, "listen:") {
		config = OnLoopback + config
	}
	if *OnXDP {
		return startOnXDP(t, config)
	}
	r := &Rig{T: t, Block: LoopbackBlock(t), Routers: program.ThisHost}
	r.Daemon = program.ThisHost.Serve(t, r.IP(1)+":8342", r.Expand(config))
	return r
}

// Reconfigure reloads the server with the usual listeners and another configuration.
func (r *Rig) Reconfigure(config string) {
	r.T.Helper()
	if *OnXDP {
		config += inNamespace
	}
	r.Reload(r.Expand(OnLoopback+config), "ok")
}

// Expand replaces each "@" in a text by the first three bytes of the rig's addresses.
func (r *Rig) Expand(config string) string { return strings.ReplaceAll(config, "@", r.Block) }

// IP returns the rig's address with the last byte n.
func (r *Rig) IP(n int) string { return r.Block + strconv.Itoa(n) }

// TokenPath returns the path of the file with the admin token.
func (r *Rig) TokenPath() string { return filepath.Join(r.Dir, "lispms-data", "admin.token") }

// RootToken returns the admin token.
func (r *Rig) RootToken() string {
	return strings.TrimSpace(string(check.Must(os.ReadFile(r.TokenPath()))))
}

// Caller calls the API with some headers, given as names and values in turn.
func (r *Rig) Caller(headers ...string) apitest.Caller {
	return apitest.Caller{T: r.T, Base: "http://" + r.Admin + "/api/v1", Headers: headers}
}

// Bearer calls the API with a token.
func (r *Rig) Bearer(token string) apitest.Caller { return r.Caller("Authorization", "Bearer "+token) }

// Root calls the API with the admin token.
func (r *Rig) Root() apitest.Caller { return r.Bearer(r.RootToken()) }

// NewOperator is New, with an operator in the server's folder.
func NewOperator(t *testing.T, config string) (*Rig, program.Operator) {
	t.Helper()
	r := New(t, config)
	return r, program.Operator{T: t, On: program.ThisHost, Dir: r.Dir}
}
