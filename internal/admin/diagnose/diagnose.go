// Package diagnose reads a running server and says what state it is in, and
// why. It changes nothing and knows no HTTP.
//
//	            ┌─▶ Status, Collect                 totals, for /status and /metrics
//	            ├─▶ SiteStatus, SubscriberStatus    whether one works, and if not, why
//	Server ─────┼─▶ Explain, Lookup                 what a packet or a request would get
//	(its parts) ├─▶ Table, Conflict, History        the mappings, with their ETRs
//	            └─▶ LogRefusals, WatchStorage       what is worth a line in the log
package diagnose

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/cluster"
	"github.com/lispms/lispms/internal/ms/dns"
	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/ms/publish"
	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/xdp"
	"github.com/lispms/lispms/mapdb"
	"github.com/lispms/lispms/relay"
	"github.com/lispms/lispms/server"
)

// Server is the parts of a running server.
type Server struct {
	Version string
	Started time.Time
	Now     func() time.Time
	Log     *slog.Logger

	DB        *mapdb.DB
	Authority *authz.Authority
	Control   *server.Server
	Relay     *relay.Relay
	Prober    *probe.Prober
	Sockets   transport.Transport
	XDP       *xdp.Path
	Sources   *transport.SourceFilter
	Usage     *usage.Recorder
	Heard     *heard.Recorder
	Peers     *peering.Resolver
	Publisher *publish.Publisher
	DNS       *dns.Handler
	Alerts    Alerts

	// Cluster is nil for a server that runs alone. Node, its name in the cluster, is then "".
	Cluster *cluster.Cluster
	Node    string

	// Reloads and FailedReloads count the reloads of the configuration file.
	Reloads, FailedReloads atomic.Uint64
	// Reload and Upgrade are told how each attempt has ended.
	Reload, Upgrade LastFailure
	// BacklogDrops counts the datagrams that found no room while an upgrade loaded the table.
	BacklogDrops atomic.Uint64

	storage  storageHealth
	census   census
	bindings bindingCensus
}

func plural(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprint(n, " ", many)
}

// optionalTime returns nil for the zero time, which JSON then leaves out.
func optionalTime(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
}
