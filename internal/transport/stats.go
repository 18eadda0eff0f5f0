package transport

// Stats counts datagrams since a Transport was opened. All but Fragmented are drops.
type Stats struct {
	// Fragmented data was too big for the path and left in fragments.
	Fragmented uint64
	// SendFailed is any failure that has no other name here.
	SendFailed uint64
	// NoRoute means no socket or route here, or ICMP unreachable from further on.
	NoRoute uint64
	// SendBufferFull means that the socket's or the interface's queue was full.
	SendBufferFull uint64
	// TooBig means ICMP too-big from further on, or more than UDP can carry.
	TooBig uint64
	// ReceiveOverflow was dropped by the kernel before a worker read it.
	ReceiveOverflow uint64
	// Truncated did not fit the receive buffer.
	Truncated uint64
	// NeighbourUnresolved would have waited for ARP or ND in a send buffer that was short of room.
	NeighbourUnresolved uint64
	// BadFrame, BadChecksum and BadSource came by AF_XDP, and failed a check that the kernel makes for sockets.
	BadFrame, BadChecksum, BadSource uint64
	// SourceNotListed was kept out by a SourceFilter.
	SourceNotListed uint64
}

// Drops returns the drops by the names that they have in metrics.
func (s Stats) Drops() map[string]uint64 {
	return map[string]uint64{
		"send_failed": s.SendFailed, "no_route": s.NoRoute, "send_buffer_full": s.SendBufferFull,
		"too_big": s.TooBig, "receive_overflow": s.ReceiveOverflow, "truncated": s.Truncated,
		"neighbour_unresolved": s.NeighbourUnresolved, "source_not_listed": s.SourceNotListed,
		"bad_frame": s.BadFrame, "bad_checksum": s.BadChecksum, "bad_source": s.BadSource,
	}
}

// DescribeDrop puts one of the names of Drops into words.
func DescribeDrop(name string) string {
	return map[string]string{
		"send_failed":      "the system refused to send the packet",
		"no_route":         "there is no route to the target, or ICMP reported it unreachable",
		"send_buffer_full": "the socket's or the interface's queue was full",
		"too_big":          "the packet was too big for a link further along",
		"receive_overflow": "packets came faster than they were read, and the kernel dropped them",
		"truncated":        "the packet was larger than the receive buffer",

		"neighbour_unresolved": "the next hop does not answer ARP or ND, and too many packets wait already",
		"source_not_listed":    "the source is not in listen.allowed_sources",
		"bad_frame":            "the lengths in the IP and UDP headers do not fit the frame",
		"bad_checksum":         "the IP or UDP checksum is wrong, or is missing where IPv6 needs it",
		"bad_source":           "the source is one that no packet from the network may have, such as loopback or our own",
	}[name]
}
