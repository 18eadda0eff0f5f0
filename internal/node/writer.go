package node

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/lisp"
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

// storageHealth is whether the last write failed.
type storageHealth struct {
	failing    atomic.Bool
	commits    uint64 // at the last failure
	complained time.Time
}

func (n *Node) watchStorage(err error) {
	h := &n.storage
	switch {
	case err != nil:
		if time.Since(h.complained) > complaintInterval {
			h.complained = time.Now()
			n.log.Error("the database cannot be written: changes are refused, lookups and the relay go on", "error", err)
		}
		h.failing.Store(true)
		h.commits = n.db.Stats().Commits
	case h.failing.Load() && n.db.Stats().Commits > h.commits:
		h.failing.Store(false)
		if !h.complained.IsZero() {
			n.log.Info("the database can be written again")
		}
	}
}
