package pcap

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

var sample = []Frame{
	{Number: 1, Src: netip.MustParseAddrPort("192.0.2.1:5000"), Dst: netip.MustParseAddrPort("192.0.2.2:9"), Payload: []byte("odd")},
	{Number: 2, Src: netip.MustParseAddrPort("[2001:db8::1]:5001"), Dst: netip.MustParseAddrPort("[2001:db8::2]:9"), Payload: []byte("even")},
}

func writeSample(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sample.pcap")
	if err := WriteFile(path, sample); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWrittenFramesAreReadBack(t *testing.T) {
	got, err := ReadFile(writeSample(t))
	if err != nil || !reflect.DeepEqual(got, sample) {
		t.Fatalf("got %v, %v; want %v", got, err, sample)
	}
}

func TestCutFileIsRefused(t *testing.T) {
	data, err := os.ReadFile(writeSample(t))
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{0, fileHeaderSize - 1, fileHeaderSize + 1, len(data) - 1} {
		if _, err := parse(data[:size]); err == nil {
			t.Errorf("the first %d bytes were accepted", size)
		}
	}
}

func TestTsharkFindsChecksumsGood(t *testing.T) {
	out, err := exec.Command(testenv.Tool(t, "tshark"), "-n", "-r", writeSample(t),
		"-o", "ip.check_checksum:true", "-o", "udp.check_checksum:true", "-T", "fields", "-E", "separator=,",
		"-e", "ip.checksum.status", "-e", "udp.checksum.status", "-e", "udp.srcport").Output()
	if got, want := strings.TrimSpace(string(out)), "1,1,5000\n,1,5001"; err != nil || got != want {
		t.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func TestEthernetCaptureIsRead(t *testing.T) {
	frames, err := ReadFile(testenv.Capture(t, "lig-ipv4.pcap"))
	if err != nil || len(frames) != 4 {
		t.Fatalf("got %d frames, %v; want 4", len(frames), err)
	}
	if reply := frames[1]; reply.Number != 2 || reply.Dst.String() != "192.0.2.13:43190" || reply.Payload[0] != 0x20 {
		t.Fatalf("frame 2 is %v; want a Map-Reply to 192.0.2.13:43190", reply)
	}
}
