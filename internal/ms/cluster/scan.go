package cluster

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	pageSize = 10_000
	// widestRange is how many pages a range may hold before it is cut up.
	widestRange = 4
	// hexDigits are the characters by which the keys of addresses differ.
	hexDigits = "0123456789abcdef"
	// nameCharacters are those by which names differ.
	nameCharacters = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
)

// scan passes the keys under a prefix, as they were at a revision, in order and a page at a time.
//
// For each page, etcd walks its index to the end of the requested range, to count the keys. Asking for
// all that is left each time would take quadratic time, so a range that proves to be wide is cut up.
func (s store) scan(ctx context.Context, prefix string, revision int64, page func([]*mvccpb.KeyValue) error) error {
	from := prefix
	// ends holds where the ranges end that are still to be read, the nearest last.
	ends := []string{clientv3.GetPrefixRangeEnd(prefix)}
	for len(ends) > 0 {
		end := ends[len(ends)-1]
		answer, err := s.readPage(ctx, from, end, revision)
		if err != nil {
			return fmt.Errorf("reading %s: %w", prefix, s.explain(err))
		}
		if len(answer.Kvs) > 0 {
			if err := page(answer.Kvs); err != nil {
				return err
			}
		}
		if !answer.More {
			from = end
			ends = ends[:len(ends)-1]
			continue
		}
		last := string(answer.Kvs[len(answer.Kvs)-1].Key)
		from = last + "\x00"
		if answer.Count > widestRange*pageSize {
			ends = append(ends, cuts(string(answer.Kvs[0].Key), last, end)...)
		}
	}
	return nil
}

func (s store) readPage(ctx context.Context, from, end string, revision int64) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	options := []clientv3.OpOption{clientv3.WithRange(end), clientv3.WithRev(revision), clientv3.WithLimit(pageSize)}
	if revision != 0 {
		// The revision came from this member, which so need not ask the others.
		options = append(options, clientv3.WithSerializable())
	}
	return s.Get(ctx, from, options...)
}

// cuts returns keys between a page's last key and an end, in falling order. They are the later branches
// at each character of the last key, as far as the character at which the page's own keys differ.
func cuts(first, last, end string) (keys []string) {
	for i := range len(last) {
		for _, branch := range slices.Backward([]byte(branchesBeside(last[i]))) {
			key := last[:i] + string(branch)
			if key > last && key < end {
				keys = append(keys, key)
			}
		}
		if i == len(first) || first[i] != last[i] {
			break
		}
	}
	return keys
}

// branchesBeside returns the characters that other keys may have where one key has c.
// Each costs a request, so the letters are tried only where a name is seen.
func branchesBeside(c byte) string {
	if strings.IndexByte(nameCharacters, c) >= 0 && strings.IndexByte(hexDigits, c) < 0 {
		return nameCharacters
	}
	return hexDigits
}
