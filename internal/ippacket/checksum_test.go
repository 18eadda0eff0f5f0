package ippacket

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestChecksumIsThatOfRFC1071(t *testing.T) {
	// The example of §3.
	got := checksum(0, []byte{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7})
	if got != ^uint16(0xddf2) {
		t.Errorf("got %#x", got)
	}
	random := rand.NewChaCha8([32]byte{})
	for size := range 300 {
		mixed := make([]byte, size)
		_, _ = random.Read(mixed)
		for _, b := range [][]byte{mixed, bytes.Repeat([]byte{0xff}, size), make([]byte, size)} {
			want := uint32(size)
			for i, next := range b {
				want += uint32(next) << (8 - 8*(i%2))
			}
			for want > 0xffff {
				want = want>>16 + want&0xffff
			}
			if checksum(uint32(size), b) != ^uint16(want) {
				t.Fatalf("%x: got %#x, want %#x", b, checksum(uint32(size), b), ^uint16(want))
			}
		}
	}
}
