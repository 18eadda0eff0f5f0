package outage

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// verdict collects what a stream reports.
type verdict struct {
	testing.TB
	errors string
}

func (v *verdict) Errorf(format string, args ...any) { v.errors += fmt.Sprintf(format, args...) }

func TestStreamJudgesWhatArrives(t *testing.T) {
	const limit = 10 * Interval
	for name, c := range map[string]struct {
		// The packet with this number reaches these sites, and all others reach "new".
		number int
		sites  []string
		want   string
	}{
		"lost within the limit":        {9, nil, ""},
		"lost after the limit":         {10, nil, "outage 0.28 s, lost 1"},
		"former site within the limit": {9, []string{"old"}, ""},
		"former site after the limit":  {39, []string{"old"}, "outage 1.00 s, lost 1"},
		"wrong site":                   {0, []string{"other"}, "packet 0 reached the wrong site, other"},
		"twice":                        {0, []string{"old", "new"}, "packet 0 reached old, and then new"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			v := &verdict{TB: t}
			s := &Stream{t: v, right: []string{"old"}, arrivals: make([]string, packetsIn(time.Minute))}
			s.Expect("new")
			for number := range s.arrivals {
				sites := []string{"new"}
				if number == c.number {
					sites = c.sites
				}
				for _, site := range sites {
					s.Arrived(number, site)
				}
			}
			s.judge(limit, s.lossBetween(0, s.sent()))
			if !strings.Contains(v.errors, c.want) || (v.errors == "") != (c.want == "") {
				t.Errorf("got %q, want %q", v.errors, c.want)
			}
		})
	}
}
