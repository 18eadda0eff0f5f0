package mapclient

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
)

// Nonces makes nonces that a forger of replies cannot predict. It takes no lock,
// so each goroutine needs its own.
type Nonces struct{ random *rand.ChaCha8 }

// NewNonces returns a source that is seeded by the operating system.
func NewNonces() Nonces {
	var seed [32]byte
	cryptorand.Read(seed[:])
	return Nonces{rand.NewChaCha8(seed)}
}

// Next returns the nonce for a control message. It is never zero, which can thus mean "none".
func (n Nonces) Next() uint64 { return n.Short(64) }

// Short is Next for a data header, whose nonce has 24 or 16 bits.
func (n Nonces) Short(bits int) uint64 { return max(n.random.Uint64()>>(64-bits), 1) }
