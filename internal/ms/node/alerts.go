package node

import (
	"context"
	"time"

	"github.com/lispms/lispms/internal/ms/cluster"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/events"
	"github.com/lispms/lispms/internal/ms/webhook"
)

// alerts is what makes and sends events, beyond the parts in the report.
type alerts struct {
	watcher *events.Watcher
	// outbox is nil if the server runs alone.
	outbox *cluster.Outbox
	// loggedAuditID is that of the last audit entry in the process log.
	loggedAuditID uint64
	// loops stop before the cluster's, since a webhook stores its position there.
	loops loops
}

func (n *Node) openAlerts(cfg *config.Server) (err error) {
	shown := &n.report.Alerts
	shown.Journal = events.NewJournal(n.log)
	shown.Log, err = events.OpenLog(n.db)
	if err != nil {
		return err
	}
	n.alerts.loggedAuditID = n.catalog.Audit.LastID()
	n.alerts.watcher, err = events.NewWatcher(events.Config{
		DB:            n.db,
		Authority:     n.authority,
		Prober:        n.prober,
		Log:           shown.Log,
		Journal:       shown.Journal,
		Node:          n.membership.settings.Node,
		Loading:       n.membership.loading,
		Conflict:      n.report.LastingConflict,
		Subscriptions: n.pubsub.Counts,
	}, time.Now())
	if err != nil {
		return err
	}
	queue, err := n.openWebhookQueue(shown.Log)
	if err != nil {
		return err
	}
	shown.Webhooks = webhook.New(queue, n.log)
	apply, err := n.prepareAlerts(cfg)
	if err == nil {
		apply()
	}
	return err
}

func (n *Node) openWebhookQueue(log *events.Log) (webhook.Queue, error) {
	local, err := webhook.OpenLocalQueue(n.db, log)
	if err != nil || n.membership.cluster == nil {
		return local, err
	}
	// If the server runs alone again, it must not send what the cluster has sent.
	local.SetHooks(nil)
	n.alerts.outbox, err = n.membership.cluster.OpenOutbox(log)
	return n.alerts.outbox, err
}

// prepareAlerts checks the webhooks, and returns what puts them and the sites' metrics in force.
func (n *Node) prepareAlerts(cfg *config.Server) (apply func(), err error) {
	hooks, err := cfg.CompileWebhooks()
	return func() {
		n.report.Alerts.Webhooks.SetHooks(hooks)
		n.report.Alerts.SiteLimit.Store(int64(cfg.Metrics.SiteLimit()))
	}, err
}

func (n *Node) startAlerts() {
	n.alerts.loops.start(n.watch)
	n.alerts.loops.start(n.report.Alerts.Webhooks.Run)
	if n.alerts.outbox != nil {
		n.alerts.loops.start(n.alerts.outbox.Run)
	}
}

// watch looks once more as it ends, so that the log has the last changes.
func (n *Node) watch(ctx context.Context) {
	journal := n.report.Alerts.Journal
	defer journal.Flush()
	ticker := time.NewTicker(events.TickInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
		now := time.Now()
		journal.Tick(now)
		n.alerts.loggedAuditID = journal.Changes(n.catalog.Audit, n.alerts.loggedAuditID, now)
		_ = n.alerts.watcher.Tick(now) // what fails stays due, and WatchStorage sees the failure
	}
}
