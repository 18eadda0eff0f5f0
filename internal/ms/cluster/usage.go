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

// usagePublisher copies this node's usage to etcd each time that the recorder has stored it.
type usagePublisher struct {
	*session
	flushes uint64
	// sent holds what etcd has of the days that can still change. It is nil at first.
	sent map[string]usage.Counts
}

func (p *usagePublisher) publish() error {
	flushes := p.Usage.Flushes()
	now := time.Now()
	if p.sent != nil && flushes == p.flushes {
		return nil
	}
	oldest := usage.Day(now.AddDate(0, 0, -sharedDays))
	yesterday := usage.Day(now.AddDate(0, 0, -1)) // earlier days no longer change
	sent := map[string]usage.Counts{}
	from := yesterday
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
			if p.sent[key] != row.Counts {
				value, _ := json.Marshal(counts(row.Counts)) // our own type
				ops = append(ops, set(key, value))
			}
			if row.Day >= yesterday {
				sent[key] = row.Counts
			}
		}
		if err := p.etcd.commitAll(p.ctx, ops); err != nil {
			return err
		}
		from = next
	}
	p.flushes = flushes
	p.sent = sent
	deleteOldDays := clientv3.OpDelete(usageKey, clientv3.WithRange(usageKey+oldest))
	return p.etcd.commitAll(p.ctx, []clientv3.Op{deleteOldDays})
}

// mirrorUsage keeps other nodes' rows, also after they have left etcd.
func (s *session) mirrorUsage(kvs []*mvccpb.KeyValue) error {
	return s.DB.Update(time.Now(), func(tx *mapdb.Tx) error {
		for _, kv := range kvs {
			parts := strings.Split(string(kv.Key), "/")
			if len(parts) != 4 {
				continue
			}
			folder := parts[3]
			var c counts
			err := json.Unmarshal(kv.Value, &c)
			if err == nil && folder != s.folder {
				usage.Mirror(tx, folder, usage.Row{Day: parts[1], Subscriber: parts[2], Counts: usage.Counts(c)})
			}
		}
		return nil
	})
}
