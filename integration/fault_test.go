package integration_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/api"
)

var killRounds = flag.Int("kill-rounds", 12, "how often TestKill9AtRandomMomentsLosesNothingAcknowledged kills the server")

func numberIn(locator string) int { return int(be.Uint32(netip.MustParseAddr(locator).AsSlice()[12:])) }

// Each writer raises a number in one of its objects, again and again. After a
// crash, none may be below what was acknowledged.
func TestKill9AtRandomMomentsLosesNothingAcknowledged(t *testing.T) {
	r := newRig(t, siteWith(tenSlashEight))
	root, etr, random := r.root(), r.router(3), rand.New(rand.NewPCG(6, 9))
	var mu sync.Mutex
	promised, acknowledgements := map[string]int{}, map[bool]int{}
	promise := func(object string, number int) {
		mu.Lock()
		defer mu.Unlock()
		promised[object] = max(promised[object], number)
		acknowledgements[strings.HasPrefix(object, "10.")]++
	}
	hear := func(got arrival) {
		for _, record := range parseNotify(t, got.Payload, keyB).records {
			promise(record.eid, numberIn(record.locators[0].address))
		}
	}
	var numbers [3]int
	for round := range *killRounds {
		var writers sync.WaitGroup
		for w := 1; w < len(numbers); w++ {
			writers.Go(func() {
				for {
					numbers[w]++
					name := fmt.Sprintf("s%d-%d", w, numbers[w]%100)
					body := fmt.Sprintf(`{"rlocs": ["198.18.%d.%d"], "description": "%d"}`, w, numbers[w]%100, numbers[w])
					response, err := root.open("PUT", "/subscribers/"+name, body)
					if err != nil {
						return
					}
					if response.Body.Close(); response.StatusCode < 300 {
						promise(name, numbers[w])
					}
				}
			})
		}
		victim := r.process
		time.AfterFunc(time.Duration(random.IntN(120_000))*time.Microsecond, victim.kill)
		for alive := true; alive; {
			for range 4 {
				numbers[0]++
				host := mapping(fmt.Sprintf("10.0.%d.%d/32", numbers[0]/250%4, numbers[0]%250), fmt.Sprintf("2001:db8::%x:%x", numbers[0]>>16, numbers[0]&0xffff))
				etr.control.send(etr.resolver, registration(host).bytes())
			}
			for got, ok := etr.control.poll(time.Millisecond); ok; got, ok = etr.control.poll(time.Millisecond) {
				hear(got)
			}
			select {
			case <-victim.ended:
				alive = false
			default:
			}
		}
		writers.Wait()
		for _, got := range etr.control.drain() {
			hear(got)
		}
		r.start(t)
		stored := map[string]int{}
		for _, m := range apiList[api.Registration](root, "/registrations?limit=1000") {
			stored[m.EID] = numberIn(m.Locators[0].RLOC)
		}
		for _, s := range apiList[api.Subscriber](root, "/subscribers?limit=1000") {
			var number int
			valid(fmt.Sscan(s.Description, &number))
			stored[s.Name] = number
		}
		for object, number := range promised {
			if stored[object] < number {
				t.Fatalf("round %d: %s was acknowledged at %d and is at %d", round, object, number, stored[object])
			}
		}
		if strings.Contains(r.output(), "level=ERROR") {
			t.Fatalf("round %d: the start logged an error", round)
		}
	}
	t.Logf("%d Map-Notifies and %d API successes", acknowledgements[true], acknowledgements[false])
	if len(acknowledgements) != 2 {
		t.Error("one kind of write was never acknowledged")
	}
}

func TestLostMetaPageIsLoggedAsAnError(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	etr.announce("203.0.113.128/25")
	r.kill()
	good := valid(os.ReadFile(r.database()))
	for page := range 2 {
		content := append([]byte(nil), good...)
		content[page*os.Getpagesize()+40] ^= 1
		must(t, os.WriteFile(r.database(), content, 0o600))
		r.start(t)
		eventually(t, "the log line", func() bool { return hasLine(r.output(), "level=ERROR", "may be missing", "meta pages") })
		itr.resolves("2001:db8:b::7", mapping("2001:db8:b::/48", etr.ip).withTTL(1))
		r.kill()
	}
}
