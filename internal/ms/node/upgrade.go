package node

import (
	"context"
	"time"

	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/internal/ms/peering"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/lisp"
)

// backlogBytes is the memory for datagrams that arrive while an upgrade loads the table.
const backlogBytes = 256 << 20

// savedState is what an upgrade passes on beyond the database. Later releases read these fields.
type savedState struct {
	Leases   []byte
	Waiting  peering.Waiting
	Locators []probe.Saved
}

// takeover is the start of a server in the place of an old program. Its backlog is nil in any other start.
type takeover struct {
	savedState
	backlog *transport.Backlog
}

// Suspend finishes the work in hand before an upgrade. It is part of upgrade.Daemon.
func (n *Node) Suspend(stopReading func()) (state any, resume func()) {
	// What may be slow comes while packets are still served.
	n.alerts.loops.stop()
	n.clusterLoop.stop()
	_ = n.usage.Flush(time.Now()) // WatchStorage sees a failure
	_ = n.saveHeard()

	// Only the sockets keep what arrives from here on.
	n.xdp.Pause()
	stopReading()
	n.loops.stop()
	sender := n.sockets.NewSender()
	n.commitQueued(sender)
	// With an ended context, the publisher does what is due and stores its state.
	ended, end := context.WithCancel(context.Background())
	end()
	n.pubsub.Run(ended, sender.Send)
	if err := n.usage.Flush(time.Now()); err != nil {
		n.log.Warn("an upgrade loses the latest usage counts", "error", err)
	}
	if err := n.saveHeard(); err != nil {
		n.log.Warn("an upgrade loses when sites and subscribers were last heard", "error", err)
	}
	now := time.Now()
	state = savedState{Leases: n.db.AppendLeases(nil, now), Waiting: n.peers.Waiting(), Locators: n.prober.Save(now)}
	return state, func() {
		n.startLoops()
		n.xdp.Resume()
	}
}

// UpgradeRefused puts the cause into the server's status.
func (n *Node) UpgradeRefused(cause error) { n.report.Upgrade.Note(cause, time.Now()) }

// commitQueued stores and acknowledges the Map-Registers that the writer has left.
func (n *Node) commitQueued(sender transport.Sender) {
	var out lisp.Batch
	for {
		select {
		case <-n.server.Pending():
			n.report.WatchStorage(n.server.Commit(time.Now(), &out))
		default:
			return
		}
		sender.Send(&out)
		out.Reset()
	}
}

// takeOver opens the sockets before the database, so that their buffers need not last while the table loads.
func (n *Node) takeOver() error {
	if err := n.openSockets(); err != nil {
		return err
	}
	n.takeover.backlog = transport.NewBacklog(n.sockets, backlogBytes)
	if err := n.openDatabase(); err != nil {
		return err
	}
	saved, ok := upgrade.Restore(&n.takeover.savedState, n.log)
	if !ok {
		return nil
	}
	if err := n.db.RestoreLeases(n.takeover.Leases, saved); err != nil {
		n.log.Warn("the registrations are unconfirmed, as after a restart", "error", err)
	}
	return nil
}

// catchUp handles what waited in the old program and in the backlog, and then what arrives.
func (n *Node) catchUp() {
	var out lisp.Batch
	n.newHandler(lisp.DataPlane)(n.takeover.Waiting.Packets, time.Now(), &out)
	n.sockets.NewSender().Send(&out)
	n.peers.AskAgain(n.takeover.Waiting.Questions)
	n.takeover.backlog.Serve(n.newHandler)
	n.report.BacklogDrops.Store(n.takeover.backlog.Dropped())
	n.takeover = takeover{}
}
