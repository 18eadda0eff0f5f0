package node

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	tickInterval = 250 * time.Millisecond
	// complaintInterval is how often a lasting fault is logged again.
	complaintInterval = time.Minute
)

// write is the goroutine that waits for the disk, so that no worker does.
func (n *Node) write(ctx context.Context) {
	sender := n.sockets.NewSender()
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	moreToExpire := make(chan struct{}, 1)
	expire := func() error {
		more, err := n.db.Expire(time.Now())
		if more && len(moreToExpire) == 0 {
			moreToExpire <- struct{}{}
		}
		return err
	}
	var out lisp.Batch
	for {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-n.server.Pending():
			err = n.server.Commit(time.Now(), &out)
		case m := <-n.membership.moves:
			n.server.Announce(m.eid, &m.from, time.Now(), &out)
		case <-moreToExpire:
			err = expire()
		case <-ticker.C:
			n.server.Tick(time.Now(), &out)
			err = expire()
		}
		sender.Send(&out)
		out.Reset()
		n.watchStorage(err)
	}
}

// recordUsage writes at each full minute, so that a day's counts end with the day.
func (n *Node) recordUsage(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(time.Now().Truncate(time.Minute).Add(time.Minute))):
			_ = n.usage.Flush(time.Now()) // the counts are kept, and watchStorage sees the failure
		}
	}
}

// storageHealth is whether the last write failed.
type storageHealth struct {
	failing    atomic.Bool
	seen       mapdb.Stats
	complained time.Time
}

// watchStorage goes by the database's counts, which also cover the writes of the API.
func (n *Node) watchStorage(err error) {
	h, stats := &n.storage, n.db.Stats()
	if err != nil || stats.Failures > h.seen.Failures {
		if time.Since(h.complained) > complaintInterval {
			h.complained = time.Now()
			n.log.Error("the database cannot be written: changes are refused, lookups and the relay go on", "error", cmp.Or(err, stats.LastFailure))
		}
		h.failing.Store(true)
	}
	// A failure and the success after it may both have come since the last look.
	if err == nil && !stats.Failing && stats.Commits > h.seen.Commits && h.failing.Swap(false) {
		n.log.Info("the database can be written again")
	}
	h.seen = stats
}
