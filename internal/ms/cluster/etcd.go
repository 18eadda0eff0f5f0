package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/namespace"
	"go.uber.org/zap"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/config"
)

// The keys below the prefix. docs/cluster.md describes their values.
const (
	nodesKey         = "nodes/"
	registrationsKey = "registrations/"
	withdrawalsKey   = "withdrawals/"
	marksKey         = "marks/"
	objectsKey       = "objects/"
	usageKey         = "usage/"
	versionKey       = "version"
	seedingKey       = "seeding"
	seederKey        = "seeder"
)

const (
	requestTimeout = 5 * time.Second
	// bulkTimeout is for requests whose work grows with the table.
	bulkTimeout = 30 * time.Second
	// maxTxnBytes is within etcd's default limit of 1.5 MiB for a request.
	maxTxnBytes = 1 << 20
	// opOverhead is what an operation takes beyond its key and value.
	opOverhead = 32
	// fanOut is how many operations one level of a transaction has. etcd allows
	// 128 by default, summed over the levels of nesting.
	fanOut = 32
)

// tlsConfig reads the files anew, so that each session has the present certificate.
func tlsConfig(settings config.Cluster) (*tls.Config, error) {
	if !settings.UsesTLS() {
		return nil, nil
	}
	cfg := &tls.Config{}
	if settings.TLSCA != "" {
		pem, err := files.ReadPEM(settings.TLSCA)
		if err != nil {
			return nil, fmt.Errorf("loading cluster.tls_ca: %w", err)
		}
		cfg.RootCAs = x509.NewCertPool()
		ok := cfg.RootCAs.AppendCertsFromPEM(pem)
		if !ok {
			return nil, errors.New("loading cluster.tls_ca: it holds no PEM certificate")
		}
	}
	if settings.TLSCert != "" {
		certificate, err := files.ReadKeyPair(settings.TLSCert, settings.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("loading cluster.tls_cert and cluster.tls_key: %w", err)
		}
		cfg.Certificates = []tls.Certificate{certificate}
	}
	return cfg, nil
}

// store is a client of one member of etcd that sees only the cluster's keys.
type store struct {
	*clientv3.Client
	endpoints []string
	prefix    string
}

// dial connects to the member that first shows that it has a quorum. A client of all members would
// spread its requests over them, also over one that takes connections but can decide nothing.
func dial(ctx context.Context, settings config.Cluster) (store, error) {
	type attempt struct {
		store
		err error
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	attempts := make(chan attempt)
	for _, endpoint := range settings.Etcd {
		go func() {
			s, err := dialMember(ctx, settings, endpoint)
			attempts <- attempt{s, err}
		}()
	}
	var chosen store
	var refusal error
	for range settings.Etcd {
		a := <-attempts
		switch {
		case a.err == nil && chosen.Client == nil:
			chosen = a.store
			cancel()
		case a.err == nil:
			a.Close()
		case ctx.Err() == nil:
			refusal = a.err
		}
	}
	if chosen.Client == nil {
		return chosen, store{endpoints: settings.Etcd}.explain(cmp.Or(refusal, context.DeadlineExceeded))
	}
	return chosen, nil
}

func dialMember(ctx context.Context, settings config.Cluster, endpoint string) (store, error) {
	secure, err := tlsConfig(settings)
	if err != nil {
		return store{}, err
	}
	// The client must outlive ctx, to revoke the lease at a clean stop. Only connecting is cancelled with ctx.
	lasting, abort := context.WithCancel(context.WithoutCancel(ctx))
	stopAborting := context.AfterFunc(ctx, abort)
	defer stopAborting()
	client, err := clientv3.New(clientv3.Config{
		Context:     lasting,
		Endpoints:   []string{endpoint},
		TLS:         secure,
		Username:    settings.Username,
		Password:    string(settings.Password),
		DialTimeout: requestTimeout,
		Logger:      zap.NewNop(),
	})
	if err != nil {
		return store{}, err
	}
	s := store{Client: client, endpoints: []string{endpoint}}
	s.prefix = strings.TrimSuffix(cmp.Or(settings.Prefix, "/lispms"), "/") + "/"
	client.KV = namespace.NewKV(client.KV, s.prefix)
	client.Watcher = namespace.NewWatcher(client.Watcher, s.prefix)
	// A member answers a read only after its leader has heard from a quorum.
	_, err = s.Get(ctx, versionKey)
	if err == nil && !stopAborting() {
		err = ctx.Err()
	}
	if err != nil {
		client.Close()
		return store{}, err
	}
	return s, nil
}

// awaitBreak returns when the connection breaks. The client would connect again and go on
// as if nothing had happened, but it may then be talking to an etcd that was restored.
func (s store) awaitBreak(ctx context.Context) error {
	connection := s.ActiveConnection()
	connection.WaitForStateChange(ctx, connection.GetState())
	return fmt.Errorf("the connection to etcd at %s has broken", s.endpoints[0])
}

// explain replaces the bare deadline with which the client reports every failure to connect.
func (s store) explain(err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("etcd does not answer at %s: check that it runs and has a quorum, "+
			"and with TLS that each side trusts the other's certificate", strings.Join(s.endpoints, ", "))
	}
	return err
}

// errConflict means that the condition of a transaction failed.
var errConflict = errors.New("another node was faster")

// commit runs operations as one transaction. It returns errConflict if a condition fails.
func (s store) commit(ctx context.Context, ops []clientv3.Op, conditions ...clientv3.Cmp) (revision int64, err error) {
	// Nest the operations until no level has more than fanOut.
	for len(ops) > fanOut {
		var groups []clientv3.Op
		for group := range slices.Chunk(ops, fanOut) {
			groups = append(groups, clientv3.OpTxn(nil, group, nil))
		}
		ops = groups
	}
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	answer, err := s.Txn(ctx).If(conditions...).Then(ops...).Commit()
	switch {
	case err != nil:
		return 0, fmt.Errorf("writing to etcd: %w", s.explain(err))
	case !answer.Succeeded:
		return 0, errConflict
	}
	return answer.Header.Revision, nil
}

// commitAll is commit in as many transactions as the operations need.
func (s store) commitAll(ctx context.Context, ops []clientv3.Op, conditions ...clientv3.Cmp) error {
	return s.commitEach(ctx, ops, nil, conditions...)
}

// commitEach is commitAll that starts each transaction with what lead returns, unless lead is nil.
func (s store) commitEach(ctx context.Context, ops []clientv3.Op, lead func() clientv3.Op, ifs ...clientv3.Cmp) error {
	most := fanOut*fanOut - 1
	for len(ops) > 0 {
		n := s.countFitting(ops[:min(len(ops), most)])
		txn := ops[:n]
		if lead != nil {
			txn = append([]clientv3.Op{lead()}, txn...)
		}
		_, err := s.commit(ctx, txn, ifs...)
		switch {
		case err == nil:
			ops = ops[n:]
		case !isTooLarge(err):
			return err
		case n > 1:
			most = n / 2
		default:
			name := strings.TrimPrefix(string(ops[0].KeyBytes()), objectsKey)
			return fmt.Errorf("%s: %w", objectOf(name), catalog.ErrTooLarge)
		}
	}
	return nil
}

// isTooLarge reports whether etcd, which may have a lower limit than its default, refused a request for its size.
// Far above the limit it is gRPC that refuses, with no error value of its own.
func isTooLarge(err error) bool {
	return errors.Is(err, rpctypes.ErrRequestTooLarge) ||
		err != nil && strings.Contains(err.Error(), "message larger than max")
}

// countFitting returns how many of the operations one transaction holds, and at least 1.
func (s store) countFitting(ops []clientv3.Op) int {
	size := 0
	for i, op := range ops {
		size += len(s.prefix) + len(op.KeyBytes()) + len(op.ValueBytes()) + opOverhead
		if size > maxTxnBytes {
			return max(i, 1)
		}
	}
	return len(ops)
}

// set stores a value, or deletes the key if it is empty.
func set(key string, value []byte) clientv3.Op {
	if len(value) == 0 {
		return clientv3.OpDelete(key)
	}
	return clientv3.OpPut(key, string(value))
}

// notBefore is the condition that a key was last written at a revision or later.
func notBefore(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), ">", revision-1)
}

// unchangedSince is the condition that a key was last written at a revision. With 0, the key must not exist.
func unchangedSince(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}
