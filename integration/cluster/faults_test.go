package cluster_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

var (
	firstSeed   = flag.Uint64("seed", 1, "the first seed of the fault test")
	seeds       = flag.Uint64("seeds", 1, "how many seeds the fault test runs")
	faultLength = flag.Duration("fault", 2*time.Second, "how long a fault lasts at most; leases run out after 10s")
)

// story is all that has been said of one prefix.
type story struct {
	eid string
	// home is the node that its ETR registers with, or nil for a static mapping.
	home *clusterlab.Node
	// states has the locator after each change, or "" for none. No locator is used twice.
	states []string
	// reached is for each node the index of the earliest state that it may still answer with.
	reached map[*clusterlab.Node]int
}

// faultRun changes prefixes and causes faults, while it asks every node for every prefix all the time.
// A node may be silent or behind. It must never go back, invent an answer, or lack what it has acknowledged.
type faultRun struct {
	*clusterlab.Lab
	random *rand.Rand
	etr    *udptest.Socket

	mu      sync.Mutex
	stories []*story
	changes int
	answers int
}

func TestClusterAnswersRightThroughFaults(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { runFaults(t, seed) })
	}
}

func runFaults(t *testing.T, seed uint64) {
	r := &faultRun{Lab: clusterlab.Start(t, 3, wideSite), random: rand.New(rand.NewPCG(seed, 0))}
	r.etr = udptest.Listen(t, r.Routers, rawlisp.At(clusterlab.IP(3), 0))
	for i, home := range slices.Concat(r.Nodes, r.Nodes, r.Nodes, []*clusterlab.Node{nil, nil}) {
		eid := fmt.Sprintf("10.0.%d.0/24", i)
		r.stories = append(r.stories, &story{eid, home, []string{""}, map[*clusterlab.Node]int{}})
	}
	var askers sync.WaitGroup
	stop := make(chan struct{})
	for _, n := range r.Nodes {
		itr := udptest.Listen(t, r.Routers, rawlisp.At(clusterlab.IP(2), 0))
		askers.Go(func() { r.keepAsking(n, itr, stop) })
	}
	defer askers.Wait()
	defer close(stop)

	faults := []struct {
		name  string
		cause func(*clusterlab.Node, *clusterlab.EtcdMember)
	}{
		{"a node is killed", r.killNode},
		{"a node loses its disk", r.reimageNode},
		{"a node is cut off", r.cutOffNode},
		{"a member is killed", r.killMember},
		{"a member loses its quorum", r.isolateMember},
		{"etcd is restored", r.restoreEtcd},
	}
	r.changeAll()
	for _, i := range r.random.Perm(len(faults)) {
		n := r.Nodes[r.random.IntN(len(r.Nodes))]
		e := r.Etcds[r.random.IntN(len(r.Etcds))]
		t.Logf("%s (%s, %s)", faults[i].name, n.Name, e.IP)
		faults[i].cause(n, e)
		r.settle()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	t.Logf("%d answers were checked against %d changes", r.answers, r.changes)
}

func (r *faultRun) killNode(n *clusterlab.Node, _ *clusterlab.EtcdMember) {
	n.Kill()
	r.churn(n)
	n.Start(r.T)
}

func (r *faultRun) reimageNode(n *clusterlab.Node, _ *clusterlab.EtcdMember) {
	n.Reimage()
	r.churn(n)
	n.Start(r.T)
}

func (r *faultRun) cutOffNode(n *clusterlab.Node, _ *clusterlab.EtcdMember) {
	n.CutOff()
	r.churn(nil)
	n.Heal()
}

func (r *faultRun) killMember(_ *clusterlab.Node, e *clusterlab.EtcdMember) {
	e.Kill()
	r.churn(nil)
	r.settle()
	r.StartEtcd()
}

func (r *faultRun) isolateMember(_ *clusterlab.Node, e *clusterlab.EtcdMember) {
	e.Isolate()
	r.churn(nil)
	r.settle()
	e.Host.Unblock()
	r.StartEtcd()
}

// restoreEtcd takes a node down with etcd, so that the others meet its old keys before it can correct them.
func (r *faultRun) restoreEtcd(n *clusterlab.Node, _ *clusterlab.EtcdMember) {
	snapshot := r.SnapshotEtcd()
	r.changeAll()
	n.Kill()
	r.RestoreEtcd(snapshot)
	r.StartEtcd()
	r.WaitInStep(slices.DeleteFunc(slices.Clone(r.Nodes), func(other *clusterlab.Node) bool { return other == n })...)
	r.churn(n)
	n.Start(r.T)
}

// churn changes registrations for a while, but none at a node that is down.
func (r *faultRun) churn(down *clusterlab.Node) {
	const pace = 100 * time.Millisecond
	most := int(*faultLength / pace)
	for range most/2 + r.random.IntN(most/2+1) {
		s := r.stories[r.random.IntN(len(r.stories))]
		if s.home != nil && s.home != down {
			r.change(s)
		}
		time.Sleep(pace)
	}
}

func (r *faultRun) changeAll() {
	for _, s := range r.stories {
		r.change(s)
	}
	r.settle()
}

// change moves a prefix to a new locator, or now and then removes it.
func (r *faultRun) change(s *story) {
	r.mu.Lock()
	r.changes++
	locator := fmt.Sprintf("198.18.%d.%d", r.changes/250, r.changes%250+1)
	if r.random.IntN(3) == 0 && s.states[len(s.states)-1] != "" {
		locator = ""
	}
	s.states = append(s.states, locator)
	r.mu.Unlock()

	acknowledging := s.home
	if s.home == nil {
		acknowledging = r.Nodes[r.random.IntN(len(r.Nodes))]
		r.configure(acknowledging, s.eid, locator)
	} else {
		r.register(s.home, s.eid, locator)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	s.reached[acknowledging] = len(s.states) - 1
}

func (r *faultRun) configure(n *clusterlab.Node, eid, locator string) {
	r.Until("a write at "+n.Name, func() bool {
		if locator == "" {
			return n.Root().Call("DELETE", "/mappings/"+eid, "").Status != 503
		}
		return n.Root().Call("PUT", "/mappings/"+eid, `{"locators": [{"rloc": "`+locator+`"}]}`).Status < 300
	})
}

func (r *faultRun) register(n *clusterlab.Node, eid, locator string) {
	record := rawlisp.Mapping(eid, clusterlab.IP(3)).WithTTL(0)
	if locator != "" {
		record = rawlisp.Mapping(eid, locator).WithTTL(60)
	}
	m := rig.Registration(record).With(rawlisp.UseTTLBit)
	r.Until("a Map-Notify from "+n.Name, func() bool { return exchange(r.etr, n, m.Bytes(), m.Nonce) != nil })
}

// exchange sends a control message and returns the answer with its nonce, or nil if none comes soon.
func exchange(s *udptest.Socket, n *clusterlab.Node, message []byte, nonce uint64) []byte {
	s.Send(rawlisp.At(n.IP, rawlisp.ControlPort), message)
	for {
		got, ok := s.Poll(200 * time.Millisecond)
		if !ok {
			return nil
		}
		if bytes.Contains(got.Payload, rawlisp.Uint64(nonce)) {
			return got.Payload
		}
	}
}

func (r *faultRun) keepAsking(n *clusterlab.Node, itr *udptest.Socket, stop <-chan struct{}) {
	for round := 0; !r.T.Failed(); round++ {
		select {
		case <-stop:
			return
		case <-time.After(10 * time.Millisecond):
			r.ask(n, itr, r.stories[round%len(r.stories)])
		}
	}
}

func (r *faultRun) ask(n *clusterlab.Node, itr *udptest.Socket, s *story) {
	r.mu.Lock()
	earliest := s.reached[n]
	r.mu.Unlock()
	q := rawlisp.Request{Nonce: rig.FreshNonce(), ITRRLOCs: []string{clusterlab.IP(2)}, EIDs: []string{s.eid}}
	wire := exchange(itr, n, q.Bytes(), q.Nonce)
	if wire == nil {
		return
	}
	record := rawlisp.ParseMessage(r.T, wire, rawlisp.TypeReply).Records[0]
	locator := ""
	if len(record.Locators) > 0 {
		locator = record.Locators[0].Address
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answers++
	ahead := slices.Index(s.states[earliest:], locator)
	outsideTheSite := locator == "" && record.TTL > 1
	if ahead < 0 || outsideTheSite {
		r.T.Errorf("%s answers %+v for %s, which may only have one of %q", n.Name, record, s.eid, s.states[earliest:])
		return
	}
	s.reached[n] = max(s.reached[n], earliest+ahead)
}

// settle waits until every node is in step and has the last state of every prefix.
func (r *faultRun) settle() {
	r.WaitInStep()
	for _, n := range r.Nodes {
		r.Until(n.Name+" to have every last state", func() bool { return r.T.Failed() || r.hasLastStates(n) })
	}
	if r.T.Failed() {
		r.T.FailNow()
	}
}

func (r *faultRun) hasLastStates(n *clusterlab.Node) bool {
	table := tableOf(n)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.stories {
		locator := ""
		for _, l := range table[s.eid].Locators {
			locator = l.RLOC
		}
		last := len(s.states) - 1
		if locator != s.states[last] {
			return false
		}
		// "No locator" may also be an earlier state, and a change that is still on its way would then be no error.
		if locator != "" {
			s.reached[n] = last
		}
	}
	return true
}
