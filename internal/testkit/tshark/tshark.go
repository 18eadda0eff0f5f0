// Package tshark has Wireshark's dissector read our packets, as an independent check.
package tshark

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// Dissect returns tshark's full reading of each frame.
func Dissect(t *testing.T, frames []pcap.Frame) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sent.pcap")
	check.NoError(t, pcap.WriteFile(path, frames))
	var stderr bytes.Buffer
	cmd := exec.Command(testenv.Tool(t, "tshark"), "-n", "-V", "-r", path,
		"-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE")
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	readings := strings.Split("\n"+string(out), "\nFrame ")[1:]
	if err != nil || len(readings) != len(frames) {
		t.Fatalf("tshark read %d of %d frames: %v\n%s", len(readings), len(frames), err, &stderr)
	}
	return readings
}

// Flawed reports whether tshark found fault with a frame.
func Flawed(reading string) bool {
	return strings.Contains(reading, "Malformed") || strings.Contains(reading, "Expert Info (Error")
}
