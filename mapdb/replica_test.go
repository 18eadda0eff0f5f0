package mapdb

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// replica is a node whose news about prefix waits until it is delivered.
type replica struct {
	*bench
	name        string
	owes        map[*replica]bool
	retractions [][]byte
	deadSince   time.Time
}

type replicas []*replica

func newReplicas(t *testing.T, n int) (all replicas) {
	for i := range n {
		all = append(all, &replica{bench: newBench(t), name: fmt.Sprint("node", i), owes: map[*replica]bool{}})
	}
	for _, r := range all {
		r.Replicate(Replica{
			Node: r.name, Retracted: func(_ lisp.EID, b []byte) { r.retractions = append(r.retractions, b) },
			Changed: func(lisp.EID) {
				for _, other := range all {
					r.owes[other] = other != r
				}
			},
			LastAlive: func(node string) time.Time {
				if other := all[node[4]-'0']; !other.deadSince.IsZero() {
					return other.deadSince
				}
				return r.now
			},
		})
	}
	return all
}

func (r *replica) tell(to *replica) (displaced []Registration) {
	r.owes[to] = false
	to.update(func(tx *Tx) {
		var err error
		if displaced, err = tx.Import(r.name, prefix, AppendOwn(nil, r.Snapshot().Get(prefix))); err != nil {
			r.t.Fatal(err)
		}
	})
	return displaced
}

func (all replicas) settle() {
	for busy := true; busy; {
		busy = false
		for _, r := range all {
			for _, other := range all {
				if r.owes[other] {
					r.tell(other)
					busy = true
				}
				for _, withdrawal := range r.retractions {
					other.update(func(tx *Tx) { _ = tx.Retract(prefix, withdrawal) })
					busy = true
				}
			}
			r.retractions = nil
		}
	}
}

func (all replicas) pass(d time.Duration) {
	for _, r := range all {
		r.pass(d)
	}
}

func (b *bench) answer() string {
	if m := b.Snapshot().Get(prefix); m.IsValid() {
		record := m.Record()
		return fmt.Sprintf("%x", record.AppendTo(nil))
	}
	return "none"
}

func randomRegistration(random *rand.Rand, step int) *Registration {
	r := from(1+random.IntN(3), 10+random.IntN(3))
	if r.Merge = random.IntN(2) == 0; random.IntN(2) == 0 {
		r.Version = lisp.Version(1 + step/8 + random.IntN(2))
	}
	return r
}

func TestNodesAgreeInWhateverOrderTheNewsComes(t *testing.T) {
	random, all := rand.New(rand.NewPCG(1, 2)), newReplicas(t, 3)
	all[1].now = all[1].now.Add(time.Hour) // a wrong clock
	for step := range 3000 {
		r, other := all[random.IntN(3)], all[random.IntN(3)]
		switch random.IntN(8) {
		case 0:
			r.update(func(tx *Tx) { tx.Withdraw(prefix, randomRegistration(random, step)) })
		case 1:
			all.pass(time.Duration(random.IntN(40)) * time.Second)
		case 2, 3:
			if r != other {
				r.tell(other)
			}
		case 4:
			if all.settle(); all[0].answer() != all[1].answer() || all[0].answer() != all[2].answer() {
				t.Fatalf("step %d:\n%s\n%s\n%s", step, all[0].answer(), all[1].answer(), all[2].answer())
			}
		default:
			_, _ = r.offer(prefix, randomRegistration(random, step)) // some are stale
		}
	}
}

// Each message is a change, and the nodes hear of it before the next.
func TestClusterAnswersAsOneServerWould(t *testing.T) {
	random, all, single := rand.New(rand.NewPCG(3, 4)), newReplicas(t, 3), newBench(t)
	for step := range 1000 {
		r, node := randomRegistration(random, step), all[random.IntN(3)]
		r.TTL = uint32(step + 1)
		r.Locators = from(int(r.ETR.Addr.As4()[3]), 10+random.IntN(3), 20+step).Locators
		all.pass(3 * time.Second)
		single.pass(3 * time.Second)
		if random.IntN(6) == 0 {
			node.update(func(tx *Tx) { tx.Withdraw(prefix, r) })
			single.update(func(tx *Tx) { tx.Withdraw(prefix, r) })
		} else {
			r.Lifetime = 24 * time.Hour
			_, _ = node.offer(prefix, r)
			_, _ = single.offer(prefix, r)
		}
		if all.settle(); all[0].answer() != single.answer() {
			t.Fatalf("step %d: the cluster answers\n%s\nand one server\n%s", step, all[0].answer(), single.answer())
		}
	}
}

func TestRefreshIsNoNewsAndADeadNodesRegistrationsLastTheirLifetime(t *testing.T) {
	all := newReplicas(t, 2)
	a, b := all[0], all[1]
	a.register(prefix, from(1))
	all.settle()
	commits := b.Stats().Commits
	for range 10 {
		all.pass(time.Minute)
		if !a.Snapshot().Refresh(prefix, from(1), a.now) || a.owes[b] || b.Stats().Commits != commits {
			t.Fatal("a refresh was a change")
		}
	}
	a.deadSince = b.now
	b.pass(3*time.Minute - 2*time.Second)
	b.answers(1)
	b.pass(4 * time.Second)
	b.answers()
}

func TestACopyEncodesAsItsOriginal(t *testing.T) {
	all := newReplicas(t, 2)
	a, b := all[0], all[1]
	a.register(prefix, from(1))
	b.register(prefix, from(2))
	all.settle()
	original := AppendOwn(nil, a.Snapshot().Get(prefix))
	copied := AppendHeardBy(nil, b.Snapshot().Get(prefix), a.name)
	if len(original) == 0 || !bytes.Equal(copied, original) {
		t.Errorf("got %x, want %x", copied, original)
	}
}

func TestETRIsToldOfAMoveByItsOwnNode(t *testing.T) {
	all := newReplicas(t, 2)
	a, b := all[0], all[1]
	a.register(prefix, from(1))
	all.settle()
	if displaced := b.register(prefix, from(1)); len(displaced)+len(b.tell(a)) != 0 {
		t.Error("an ETR that registers with two nodes displaced itself")
	}
	b.update(func(tx *Tx) { tx.Withdraw(prefix, from(1)) })
	all.settle()
	b.answers(1) // it had only just been heard at a
	if displaced := b.register(prefix, from(2)); len(displaced) != 0 || len(b.tell(a)) != 1 {
		t.Error("the move was not a's to announce")
	}
	a.reopen()
	a.answers(2)
}

// The bytes are worked out from docs/storage.md. Nodes of all versions exchange them.
func TestReplicatedRegistrationOfFormat1(t *testing.T) {
	stored, _ := hex.DecodeString(strings.ReplaceAll("22 0162 b401 04c0000201 00 000000 00 e807 026e32"+
		"0000000a 01 00 0000 0000 0000 0164000000050001c0000201", " ", ""))
	want := from(1)
	want.Stamp, want.Node = 1000, "n2"
	got, err := decodeRegistration(stored)
	if err != nil || !reflect.DeepEqual(&got, want) || !bytes.Equal(appendRegistration(nil, want), stored) {
		t.Errorf("read %+v, %v; wrote %x", got, err, appendRegistration(nil, want))
	}
}
