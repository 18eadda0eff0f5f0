package cluster

import (
	"context"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/catalog"
)

// fakeKV answers every transaction with the error of commit.
type fakeKV struct {
	clientv3.KV
	commit func() error
}

func (kv fakeKV) Txn(context.Context) clientv3.Txn { return fakeTxn{commit: kv.commit} }

type fakeTxn struct {
	clientv3.Txn
	commit func() error
}

func (t fakeTxn) Then(...clientv3.Op) clientv3.Txn       { return t }
func (t fakeTxn) Commit() (*clientv3.TxnResponse, error) { return nil, t.commit() }

func TestAWriteEndsWithASessionThatAConflictHasEnded(t *testing.T) {
	s := &session{Cluster: new(Cluster)}
	s.ctx, s.end = context.WithCancelCause(t.Context())
	s.etcd.Client = &clientv3.Client{KV: fakeKV{commit: func() error {
		if s.ctx.Err() != nil {
			t.Fatal("the write was tried again after the session had ended")
		}
		s.end(errConflict)
		return s.ctx.Err()
	}}}
	s.session.Store(s)
	err := s.Write(audit.Actor{}, catalog.Batch{}, time.Time{})
	if err == nil || !strings.Contains(err.Error(), "cannot reach the cluster") {
		t.Errorf("got %v", err)
	}
}
