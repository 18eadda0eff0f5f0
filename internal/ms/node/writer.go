package node

import (
	"context"
	"errors"
	"time"

	"github.com/lispms/lispms/internal/ms/heard"
	"github.com/lispms/lispms/lisp"
)

const tickInterval = 250 * time.Millisecond

// write is the goroutine that waits for the disk, so that no worker does.
func (n *Node) write(ctx context.Context) {
	sender := n.sockets.NewSender()
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	// Expiry goes in portions, so that registrations are written in between.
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
		case <-moreToExpire:
			err = expire()
		case <-ticker.C:
			n.server.Tick(time.Now(), &out)
			err = expire()
		}
		sender.Send(&out)
		out.Reset()
		n.report.WatchStorage(err)
	}
}

func (n *Node) recordHeard(ctx context.Context) {
	ticker := time.NewTicker(heard.Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			// What fails stays due, and WatchStorage sees the failure.
			_ = n.heard.SaveDue(time.Now())
			_ = n.tokenUses.SaveDue(n.db, n.catalog.Contents(), time.Now())
			_ = n.server.SaveSeen(time.Now())
		}
	}
}

// saveHeard stores all that the packet path has noted of sites' and subscribers' messages, and the uses of tokens.
func (n *Node) saveHeard() error {
	now := time.Now()
	return errors.Join(n.heard.SaveAll(now), n.server.SaveSeen(now), n.tokenUses.SaveAll(n.db, n.catalog.Contents(), now))
}

// recordUsage writes at each full minute, so that a day's counts end with the day.
func (n *Node) recordUsage(ctx context.Context) {
	for {
		nextMinute := time.Now().Truncate(time.Minute).Add(time.Minute)
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(nextMinute)):
			_ = n.usage.Flush(time.Now()) // the counts are kept, and WatchStorage sees the failure
		}
	}
}
