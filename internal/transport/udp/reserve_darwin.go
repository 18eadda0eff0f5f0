package udp

// neighbours is empty, and there is no reserve: macOS does not charge a socket for what waits for ARP or ND.
type neighbours struct{}

func (*neighbours) close() error { return nil }

func (*Sockets) keepReserves() {}

func (*Sockets) withReserve(w writer) writer { return w }
