package lisp

// Reach is what RLOC probes have shown of an address (RFC 9301 §7.1).
type Reach uint8

// The states of an address.
const (
	// ReachUnknown has not been probed, or its first probe is under way.
	ReachUnknown Reach = iota
	// ReachAnswering answers probes.
	ReachAnswering
	// ReachMute has never answered. It may be dead, or just ignore probes.
	ReachMute
	// ReachStopped once answered, and no longer does.
	ReachStopped
)

// String returns "unknown", "answering", "mute" or "stopped".
func (r Reach) String() string {
	switch r {
	case ReachAnswering:
		return "answering"
	case ReachMute:
		return "mute"
	case ReachStopped:
		return "stopped"
	}
	return "unknown"
}
