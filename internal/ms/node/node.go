// Package node starts, reloads and stops the server. It only connects the parts:
//
//	sockets ─▶ server, relay ─▶ sockets      one worker for each socket
//	             │  └─ read ─▶ authz.Authority, mapdb.DB ◀─ catalog ◀─ the file, api, cluster
//	             └─ registrations ─▶ writer ─▶ mapdb.DB
//
//	admin listener ─▶ api, console, metrics ─▶ diagnose, which reads all the parts
package node

import (
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/admin/datadir"
	"github.com/lispms/lispms/internal/admin/diagnose"
	"github.com/lispms/lispms/internal/admin/listen"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/ms/publish"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/xdp"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

// Options are what the configuration file does not say.
type Options struct {
	// Log is silent if nil.
	Log     *slog.Logger
	Version string
	// ETRDataPort and ETRControlPort replace 4341 and 4342 as the ports of ETRs.
	ETRDataPort, ETRControlPort uint16
}

// Node is a running server.
type Node struct {
	opts    Options
	log     *slog.Logger
	started time.Time
	// These are as they were at the start. A reload cannot change them.
	listen        config.Listen
	dataDir       string
	xdpInterfaces []string

	db         *mapdb.DB
	authority  *authz.Authority
	catalog    *catalog.Catalog
	server     *server.Server
	relay      *relay.Relay
	sockets    transport.Transport
	xdp        *xdp.Path
	sources    transport.SourceFilter
	admin      *listen.Listener
	api        *api.Handler
	usage      *usage.Recorder
	heard      *heard.Recorder
	tokenUses  *access.Uses
	dns        nameServer
	membership membership
	peers      *peering.Resolver
	routeCache routeCache
	prober     *probe.Prober
	pubsub     *publish.Publisher
	report     *diagnose.Server
	alerts     alerts

	loops, clusterLoop loops
	takeover           takeover
}

// Addrs returns the addresses that a plane listens on.
func (n *Node) Addrs(plane lisp.Plane) []netip.AddrPort { return n.sockets.Addrs(plane) }

// Close stops the server. Everything acknowledged is already on disk.
// It also cleans up after a start that failed halfway, when some parts are nil.
func (n *Node) Close() (err error) {
	if n.admin != nil {
		n.admin.Close()
	}
	if n.dns.server != nil {
		n.dns.server.Close()
	}
	n.loops.stop()
	n.alerts.loops.stop()
	n.clusterLoop.stop()
	if n.xdp != nil {
		n.xdp.Close()
	}
	if n.sockets != nil {
		err = n.sockets.Close()
	}
	if n.api != nil {
		_ = os.Remove(filepath.Join(n.dataDir, datadir.URLFile)) // a stale one is harmless
		err = errors.Join(err, n.usage.Flush(time.Now()), n.saveHeard())
	}
	if n.db != nil {
		err = errors.Join(err, n.db.Close())
	}
	return err
}
