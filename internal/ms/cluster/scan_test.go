package cluster

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// countingKV answers ranges as etcd does, and counts the keys that etcd would walk.
type countingKV struct {
	clientv3.KV
	keys             []string
	walked, requests int
}

func (kv *countingKV) Get(_ context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	op := clientv3.OpGet(key, options...)
	from, _ := slices.BinarySearch(kv.keys, key)
	to, _ := slices.BinarySearch(kv.keys, string(op.RangeBytes()))
	kv.walked += to - from
	kv.requests++
	answer := &clientv3.GetResponse{Count: int64(to - from), More: to-from > pageSize}
	for _, key := range kv.keys[from:min(to, from+pageSize)] {
		answer.Kvs = append(answer.Kvs, &mvccpb.KeyValue{Key: []byte(key)})
	}
	return answer, nil
}

func TestScanReadsEveryKeyOnceAndWalksEachAFewTimes(t *testing.T) {
	const count = 600_000 // without cuts, each key would be walked 30 times
	for name, keyOf := range map[string]func(int) string{
		"IPv4": func(i int) string { return fmt.Sprintf("r/10.%d.%d.%d/30", i>>14, i>>6&255, i&63*4) },
		"IPv6": func(i int) string { return fmt.Sprintf("r/2001:db8:%x:%x::/64", i>>16, i&0xffff) },
		"names": func(i int) string {
			return fmt.Sprintf("r/name:%c%c%c%c%d", 'a'+i%26, 'a'+i/26%26, 'a'+i/676%26, 'a'+i/17576%26, i)
		},
	} {
		kv := &countingKV{}
		for i := range count {
			kv.keys = append(kv.keys, keyOf(i))
		}
		slices.Sort(kv.keys)
		var read []string
		err := store{Client: &clientv3.Client{KV: kv}}.scan(t.Context(), "r/", 1, func(page []*mvccpb.KeyValue) error {
			for _, item := range page {
				read = append(read, string(item.Key))
			}
			return nil
		})
		if err != nil || !slices.Equal(read, kv.keys) {
			t.Errorf("%s: read %d of %d keys: %v", name, len(read), count, err)
		}
		if kv.walked > 6*count || kv.requests > 1000 {
			t.Errorf("%s: %d requests walked %d keys", name, kv.requests, kv.walked)
		}
	}
}
