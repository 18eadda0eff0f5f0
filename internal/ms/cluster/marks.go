package cluster

import (
	"context"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/lispms/lispms/mapdb"
)

// A mark says how recent a copy of one node's registrations is. The node writes one with each change, once etcd
// has all the earlier ones, and the others store it with their own copy. etcd's revisions cannot do this, since
// they go back with a restore and are then used again.
//
// It is a time on that node's clock in nanoseconds, and is compared only with other marks of the same node.
// Zero is a copy of unknown age: the first release writes no marks.
type mark int64

func parseMark(text []byte) mark {
	n, _ := strconv.ParseInt(string(text), 10, 64) // 0 if there is none
	return mark(n)
}

func (m mark) encode() []byte { return strconv.AppendInt(nil, int64(m), 10) }

// markOp writes this node's next mark.
func (s *session) markOp() clientv3.Op {
	s.lastMark = max(s.lastMark+1, mark(time.Now().UnixNano()))
	return set(marksKey+s.settings.Node, s.lastMark.encode())
}

// resumeMarks keeps this node's marks rising although its clock has gone back since its last start.
func (s *session) resumeMarks(revision int64) error {
	last, err := s.readMark(s.settings.Node, revision)
	s.lastMark = max(s.lastMark, last)
	return err
}

// readMark returns the mark of etcd's copy of a node's registrations.
func (s *session) readMark(node string, revision int64) (mark, error) {
	ctx, cancel := context.WithTimeout(s.ctx, requestTimeout)
	defer cancel()
	answer, err := s.etcd.Get(ctx, marksKey+node, clientv3.WithRev(revision))
	if err != nil || len(answer.Kvs) == 0 {
		return 0, s.etcd.explain(err)
	}
	return parseMark(answer.Kvs[0].Value), nil
}

// mirrorMark takes a mark from the watch. It is stored with the registrations that follow it.
func (s *session) mirrorMark(kv *mvccpb.KeyValue) error {
	node := strings.TrimPrefix(string(kv.Key), marksKey)
	if node == s.settings.Node || len(kv.Value) == 0 {
		return nil
	}
	if !s.members.get(node).Alive {
		return s.followRepair(node, kv)
	}
	if !s.reconciled[node] {
		// A mark that is written now shows that etcd's copy is current.
		return s.reconcile(node, kv.ModRevision, true)
	}
	s.unstoredMarks[node] = parseMark(kv.Value)
	return nil
}

// storeMarks writes the marks that have arrived since the last call.
func (s *session) storeMarks(tx *mapdb.Tx) {
	for node, m := range s.unstoredMarks {
		tx.Put(stateTable, []byte(marksKey+node), m.encode())
	}
	clear(s.unstoredMarks)
}

func forgetMarks(tx *mapdb.Tx) {
	var keys []string
	tx.Scan(stateTable, []byte(marksKey), func(key, _ []byte) bool {
		isMark := strings.HasPrefix(string(key), marksKey)
		if isMark {
			keys = append(keys, string(key))
		}
		return isMark
	})
	for _, key := range keys {
		tx.Delete(stateTable, []byte(key))
	}
}
