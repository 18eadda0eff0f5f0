package cluster

import (
	"time"

	"github.com/lispms/lispms/mapdb"
)

const (
	// joinPatience is how long a new node waits for a node that runs but does not get in step.
	joinPatience = 20 * time.Second
	// promptDial is less than the client's first pause. A connection that takes longer has found etcd away.
	promptDial = 750 * time.Millisecond
	// returnPatience is how long the other nodes may take to connect to an etcd that was away. It may have come
	// back empty, or have let their leases run out, and then does not list them.
	returnPatience = 5 * time.Second
	// repairPatience is how long after a node's death the others may take to repair etcd's copy of its registrations.
	repairPatience = 2 * time.Second
)

// Loading reports whether this node is new and has never had the cluster's whole state.
// What it lacks could make any answer wrong, so it must give none.
func (c *Cluster) Loading() bool { return c.loading.Load() }

// letOthersGoFirst delays a new node just before it takes its name. From then on no
// other node can repair what etcd has under that name, and this one will take that over.
func (s *session) letOthersGoFirst() {
	wait := s.headStart
	s.headStart = 0
	if !s.Loading() || wait == 0 {
		return
	}
	s.Log.Info("this node is new, and lets the others bring etcd up to date first", "wait", wait)
	select {
	case <-s.ctx.Done():
	case <-time.After(wait):
	}
}

// awaited returns the name of a node whose state etcd may still lack, or "".
func (s *session) awaited() string {
	for _, member := range s.members.list() {
		stuck := !member.Loaded && time.Since(s.began) > joinPatience
		catchingUp := member.Alive && !s.vouches(member) && !stuck
		justDied := !member.Alive && !member.LastSeen.IsZero() && time.Since(member.died) < repairPatience
		if member.Name != s.settings.Node && (catchingUp || justDied) {
			return member.Name
		}
	}
	return ""
}

// finishLoading lets a new node answer, once it awaits no other.
func (s *session) finishLoading() error {
	if !s.Loading() || s.awaited() != "" {
		return nil
	}
	err := s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
		storeLoaded(tx, true)
		return nil
	})
	if err != nil {
		return err
	}
	s.loading.Store(false)
	s.reportSoon()
	s.Log.Info("this node has the cluster's whole state, and answers from now on")
	return nil
}
