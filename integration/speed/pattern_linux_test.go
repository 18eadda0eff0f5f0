package speed_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
)

// patternLen is a prime, so that a segment in the wrong place does not match.
const patternLen = 131071

// pattern holds twice the bytes that a stream repeats, so that any piece of the stream is a slice of it.
var pattern = func() []byte {
	once := make([]byte, patternLen)
	_, _ = rand.NewChaCha8([32]byte{}).Read(once) // it never fails
	return bytes.Repeat(once, 2)
}()

// sendPattern writes until that fails, and returns the count of bytes.
func sendPattern(w io.Writer) (total int) {
	for {
		size, err := w.Write(pattern[:patternLen])
		total += size
		if err != nil {
			return total
		}
	}
}

// receivePattern reads to the end, and checks every byte.
func receivePattern(r io.Reader) (total int, err error) {
	buffer := make([]byte, patternLen)
	for {
		size, err := r.Read(buffer)
		if !bytes.Equal(buffer[:size], pattern[total%patternLen:][:size]) {
			return total, fmt.Errorf("the stream has changed after byte %d", total)
		}
		total += size
		if errors.Is(err, io.EOF) {
			return total, nil
		}
		if err != nil {
			return total, err
		}
	}
}
