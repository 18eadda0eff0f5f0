package cluster

import (
	"encoding/json"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/internal/ms/usage"
	"github.com/lispms/lispms/mapdb"
)

// sharedDays is how long a node may be away without missing another's usage.
const sharedDays = 35

// counts is the value of "usage/DAY/SUBSCRIBER/FOLDER". The folder, unlike the
// node's name, is new with a new disk, so that counts never go down.
type counts struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
	Replies uint64 `json:"replies"`
	Drops   uint64 `json:"drops"`
}

type usagePublisher struct {
	*session
	flushes uint64
	// sent holds what etcd has of the days that can still change. It is nil at first.
	sent map[string]usage.Counts
}

func (p *usagePublisher) publish() error {
	flushes, now := p.Usage.Flushes(), time.Now()
	if p.sent != nil && flushes == p.flushes {
		return nil
	}
	oldest, open := usage.Day(now.AddDate(0, 0, -sharedDays)), usage.Day(now.AddDate(0, 0, -1))
	from, sent := open, map[string]usage.Counts{}
	if p.sent == nil {
		from = oldest
	}
	for from != "" {
		rows, next, err := p.Usage.Rows(from, usage.Filter{Last: usage.Day(now), OwnOnly: true}, pageSize)
		if err != nil {
			return err
		}
		var ops []clientv3.Op
		for _, row := range rows {
			key := usageKey + row.Day + "/" + row.Subscriber + "/" + p.folder
			if value, _ := json.Marshal(counts(row.Counts)); p.sent[key] != row.Counts {
				ops = append(ops, set(key, value))
			}
			if row.Day >= open {
				sent[key] = row.Counts
			}
		}
		if err := p.etcd.commitAll(p.ctx, ops); err != nil {
			return err
		}
		from = next
	}
	p.flushes, p.sent = flushes, sent
	return p.etcd.commitAll(p.ctx, []clientv3.Op{clientv3.OpDelete(usageKey, clientv3.WithRange(usageKey+oldest))})
}

// mirrorUsage keeps other nodes' rows, also after they have left etcd.
func (s *session) mirrorUsage(kvs []*mvccpb.KeyValue) error {
	return s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
		for _, kv := range kvs {
			var c counts
			if parts := strings.Split(string(kv.Key), "/"); len(parts) == 4 && parts[3] != s.folder && json.Unmarshal(kv.Value, &c) == nil {
				usage.Mirror(tx, parts[3], usage.Row{Day: parts[1], Subscriber: parts[2], Counts: usage.Counts(c)})
			}
		}
		return nil
	})
}
