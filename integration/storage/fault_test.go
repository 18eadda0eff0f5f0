package storage_test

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

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

var killRounds = flag.Int("kill-rounds", 12, "how often TestKill9AtRandomMomentsLosesNothingAcknowledged kills the server")

func numberIn(locator string) int {
	return int(rawlisp.BigEndian.Uint32(netip.MustParseAddr(locator).AsSlice()[12:]))
}

// Each writer raises a number in one of its objects, again and again. After a
// crash, none may be below what was acknowledged.
func TestKill9AtRandomMomentsLosesNothingAcknowledged(t *testing.T) {
	r := rig.New(t, rig.SiteWith(rig.TenSlashEight))
	root, etr, random := r.Root(), r.Router(3), rand.New(rand.NewPCG(6, 9))
	var mu sync.Mutex
	promised, acknowledgements := map[string]int{}, map[bool]int{}
	promise := func(object string, number int) {
		mu.Lock()
		defer mu.Unlock()
		promised[object] = max(promised[object], number)
		acknowledgements[strings.HasPrefix(object, "10.")]++
	}
	hear := func(got udptest.Arrival) {
		for _, record := range rawlisp.ParseNotify(t, got.Payload, rig.KeyB).Records {
			promise(record.EID, numberIn(record.Locators[0].Address))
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
					response, err := root.Open("PUT", "/subscribers/"+name, body)
					if err != nil {
						return
					}
					if response.Body.Close(); response.StatusCode < 300 {
						promise(name, numbers[w])
					}
				}
			})
		}
		victim := r.Process
		time.AfterFunc(time.Duration(random.IntN(120_000))*time.Microsecond, victim.Kill)
		for alive := true; alive; {
			for range 4 {
				numbers[0]++
				host := rawlisp.Mapping(fmt.Sprintf("10.0.%d.%d/32", numbers[0]/250%4, numbers[0]%250), fmt.Sprintf("2001:db8::%x:%x", numbers[0]>>16, numbers[0]&0xffff))
				etr.Control.Send(etr.Resolver, rig.Registration(host).Bytes())
			}
			for got, ok := etr.Control.Poll(time.Millisecond); ok; got, ok = etr.Control.Poll(time.Millisecond) {
				hear(got)
			}
			select {
			case <-victim.Ended:
				alive = false
			default:
			}
		}
		writers.Wait()
		for _, got := range etr.Control.Drain() {
			hear(got)
		}
		r.Start(t)
		stored := map[string]int{}
		for _, m := range apitest.List[apitypes.Registration](root, "/registrations?limit=1000") {
			stored[m.EID] = numberIn(m.Locators[0].RLOC)
		}
		for _, s := range apitest.List[apitypes.Subscriber](root, "/subscribers?limit=1000") {
			var number int
			check.Must(fmt.Sscan(s.Description, &number))
			stored[s.Name] = number
		}
		for object, number := range promised {
			if stored[object] < number {
				t.Fatalf("round %d: %s was acknowledged at %d and is at %d", round, object, number, stored[object])
			}
		}
		if strings.Contains(r.Output(), "level=ERROR") {
			t.Fatalf("round %d: the start logged an error", round)
		}
	}
	t.Logf("%d Map-Notifies and %d API successes", acknowledgements[true], acknowledgements[false])
	if len(acknowledgements) != 2 {
		t.Error("one kind of write was never acknowledged")
	}
}

func TestLostMetaPageIsLoggedAsAnError(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	etr.Announce("203.0.113.128/25")
	r.Kill()
	good := check.Must(os.ReadFile(databasePath(r)))
	for page := range 2 {
		content := append([]byte(nil), good...)
		content[page*os.Getpagesize()+40] ^= 1
		check.NoError(t, os.WriteFile(databasePath(r), content, 0o600))
		r.Start(t)
		check.Eventually(t, "the log line", func() bool { return check.HasLine(r.Output(), "level=ERROR", "may be missing", "meta pages") })
		itr.Resolves("2001:db8:b::7", rawlisp.Mapping("2001:db8:b::/48", etr.IP).WithTTL(1))
		r.Kill()
	}
}
