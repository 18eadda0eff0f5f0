package discover

import "net/netip"

// Recall returns a Tracker that only knows earlier answers, to be NewTracker's previous one.
func Recall(addrs map[Name][]netip.AddrPort) *Tracker {
	names := make([]Name, 0, len(addrs))
	for name := range addrs {
		names = append(names, name)
	}
	t := NewTracker(nil, names, nil, nil, nil)
	for name, e := range t.entries {
		e.addrs = addrs[name]
	}
	return t
}
