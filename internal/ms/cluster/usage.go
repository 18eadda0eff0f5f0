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

// usageKeyOf adds "/CUSTOMER" to the key of a customer's row. Nodes that know no customers
// skip a key of that length, and so do not count the usage twice.
func usageKeyOf(row usage.Row, folder string) string {
	key := usageKey + row.Day + "/" + row.Subscriber + "/" + folder
	if row.Customer != "" {
		key += "/" + row.Customer
	}
	return key
}

func decodeUsage(kv *mvccpb.KeyValue) (row usage.Row, folder string, ok bool) {
	parts := strings.Split(string(kv.Key), "/")
	var c counts
	err := json.Unmarshal(kv.Value, &c)
	if err != nil || len(parts) < 4 || len(parts) > 5 {
		return row, "", false
	}
	row = usage.Row{Day: parts[1], Subscriber: parts[2], Counts: usage.Counts(c)}
	if len(parts) == 5 {
		row.Customer = parts[4]
	}
	return row, parts[3], true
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
	err := p.Usage.OwnRows(from, func(rows []usage.Row) error {
		var ops []clientv3.Op
		for _, row := range rows {
			key := usageKeyOf(row, p.folder)
			if p.sent[key] != row.Counts {
				value, _ := json.Marshal(counts(row.Counts)) // our own type
				ops = append(ops, set(key, value))
			}
			if row.Day >= yesterday {
				sent[key] = row.Counts
			}
		}
		return p.etcd.commitAll(p.ctx, ops)
	})
	if err != nil {
		return err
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
			row, folder, ok := decodeUsage(kv)
			if ok && folder != s.folder {
				usage.Mirror(tx, folder, row)
			}
		}
		return nil
	})
}
