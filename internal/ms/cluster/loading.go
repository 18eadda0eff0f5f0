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
)

// Loading reports whether this node is new and has never had the cluster's whole state.
// What it lacks could make any answer wrong, so it must give none.
func (c *Cluster) Loading() bool { return c.loading.Load() }

// awaited returns the name of a running node that has not yet said that etcd holds all its state, or "".
func (s *session) awaited() string {
	for _, member := range s.members.list() {
		stuck := !member.Loaded && time.Since(s.began) > joinPatience
		if member.Alive && member.Name != s.settings.Node && !s.vouches(member) && !stuck {
			return member.Name
		}
	}
	return ""
}

// finishLoading lets a new node answer, once it awaits no other.
func (s *session) finishLoading() error {
	if !s.Loading() || s.awaited() != "" || time.Since(s.etcdAway) < returnPatience {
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
