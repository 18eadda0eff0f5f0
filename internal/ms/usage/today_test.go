package usage

import (
	"testing"

	"github.com/lispms/lispms/authz"
)

func TestPacketsTodayAddsUpAsTodayDoes(t *testing.T) {
	r := newRecorder(t)
	edit := r.authority.Policy().Edit()
	must(t, edit.PutSubscriber(authz.Subscriber{Name: "b", Customer: "acme", RLOCs: r.authority.Policy().Subscriber("b").RLOCs}))
	r.authority.SetPolicy(edit.Commit())
	day := Day(evening)
	r.store(t, "n2",
		Row{day, "", "a", Counts{Packets: 1000}},
		Row{day, "acme", "b", Counts{Packets: 1000}},
		Row{day, "earlier", "b", Counts{Packets: 7}},
		Row{day, "", "b", Counts{Packets: 1007}},
		Row{day, "", "ab", Counts{Packets: 7}},
		Row{"2030-02-01", "", "a", Counts{Packets: 7}})
	r.count("a", 100)
	r.count("b", 100)
	must(t, r.Flush(evening))
	for name, customer := range map[string]string{"a": "", "b": "acme"} {
		s := r.authority.Policy().Subscriber(name)
		r.count(name, 10)
		r.PacketsPerSecond(s, evening) // leaves those unwritten
		r.count(name, 1)
		for _, scope := range []string{"", customer} {
			packets, err := r.PacketsToday(scope, evening)
			must(t, err)
			if got := packets.Of(s); got != 1111 {
				t.Errorf("%s among those of %q has %d packets", name, scope, got)
			}
		}
	}
}
