package netlab

import "github.com/lispms/lispms/internal/testkit/testenv"

// Block drops the packets for the host that match an nftables expression, such
// as "udp dport 4343". A Tap still sees them.
func (h *Host) Block(match string) {
	h.lab.t.Helper()
	const chain = "add table inet netlab; add chain inet netlab input { type filter hook input priority 0; }; "
	h.Run(testenv.Tool(h.lab.t, "nft"), chain+"add rule inet netlab input "+match+" drop")
}

// Unblock undoes every Block.
func (h *Host) Unblock() {
	h.lab.t.Helper()
	h.Run(testenv.Tool(h.lab.t, "nft"), "delete table inet netlab")
}
