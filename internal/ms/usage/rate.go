package usage

import (
	"math"
	"time"

	"github.com/lispms/lispms/authz"
)

// recentPackets has each subscriber's packets since the last Flush, and between that and the one before.
type recentPackets struct{ current, previous period }

type period struct {
	start   time.Time
	packets map[string]uint64
}

func newRecentPackets(now time.Time) recentPackets {
	return recentPackets{current: period{now, map[string]uint64{}}, previous: period{start: now}}
}

func (r *recentPackets) add(subscriber string, packets uint64) {
	r.current.packets[subscriber] += packets
}

func (r *recentPackets) turn(now time.Time) {
	r.previous = r.current
	r.current = period{now, map[string]uint64{}}
}

// PacketsPerSecond returns the mean rate at which this node has relayed for a subscriber in the last
// minute or two. It is rounded up, so that only silence is 0.
func (r *Recorder) PacketsPerSecond(s *authz.ActiveSubscriber, now time.Time) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.collect(s)
	packets := r.recent.previous.packets[s.Name] + r.recent.current.packets[s.Name]
	span := max(now.Sub(r.recent.previous.start), time.Second)
	return int(math.Ceil(float64(packets) / span.Seconds()))
}
