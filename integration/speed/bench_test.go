package speed_test

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

type benchFigures struct {
	Sent, Answered, Wrong, Lost, Prefixes int
	P50                                   float64 `json:"p50_us"`
	P999                                  float64 `json:"p999_us"`
}

// benchRig runs lispms bench from @2 against @1, with a table large enough for
// the server to prefetch its lookups.
type benchRig struct {
	t     *testing.T
	block string
	flags []string
}

func newBenchRig(t *testing.T, flags ...string) benchRig {
	t.Helper()
	t.Parallel()
	block, key := rig.LoopbackBlock(t), filepath.Join(t.TempDir(), "key")
	check.NoError(t, os.WriteFile(key, []byte("bench-key\r\n"), 0o600))
	return benchRig{t, block, append(flags, "--target", block+"1", "--source", block+"2", "--secret-file", key, "--prefixes", "10010")}
}

func (r benchRig) run(words string) *program.Process {
	r.t.Helper()
	return program.ThisHost.Run(r.t, append(strings.Fields("bench "+words), r.flags...)...)
}

// serve starts a server with the configuration that bench prints.
func (r benchRig) serve() *program.Daemon {
	r.t.Helper()
	admin := r.block + "1:8342"
	return program.ThisHost.Serve(r.t, admin, strings.Replace(r.run("--print-config").Stdout.String(), "listen: {", `listen: {admin: "`+admin+`", `, 1))
}

func (r benchRig) figures(words string, wantExit int) (f benchFigures) {
	r.t.Helper()
	p := r.run(words + " --json --timeout 10s")
	if p.ExitCode() != wantExit {
		r.t.Fatalf("bench %s: exit code %d, want %d", words, p.ExitCode(), wantExit)
	}
	check.NoError(r.t, json.Unmarshal([]byte(p.Stdout.String()), &f))
	return f
}

// mock answers each datagram at a port of the target with a changed copy, or not if change says so.
func (r benchRig) mock(port uint16, change func(message []byte) (send bool)) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(rawlisp.At(r.block+"1", port)))
	check.NoError(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	go func() {
		for buffer := make([]byte, 2000); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			if port == rawlisp.DataPort {
				from = rawlisp.At(r.block+"2", rawlisp.DataPort)
			}
			if change(buffer[:n]) {
				_, _ = conn.WriteToUDPAddrPort(buffer[:n], from)
			}
		}
	}()
}

func TestBenchCountsWhatTheServerCounts(t *testing.T) {
	for name, space := range map[string]string{"IPv4": "10.0.0.0/8", "IPv6": "2001:db8::/32"} {
		t.Run(name, func(t *testing.T) {
			r := newBenchRig(t, "--eid-space", space)
			server := r.serve()
			if f := r.figures("register --duration 1m", 0); f.Prefixes != 10010 || f.Answered != 501 {
				t.Errorf("register: %+v", f)
			}
			server.WaitMetric("lispms_mappings", 10010)
			for _, c := range [][2]string{
				{"refresh --registered", "lispms_map_notifies_total"},
				{"resolve --window 32", `lispms_map_replies_total{kind="positive"}`},
				{"forward --window 32 --flows 10 --size 1400", "lispms_relay_packets_total"},
				{"first-packet --rate 200", "lispms_relay_replies_total"},
			} {
				before := server.Metric(c[1])
				f := r.figures(c[0]+" --duration 300ms", 0)
				if f.Sent == 0 || f.Answered != f.Sent || f.P50 <= 0 || f.P999 < f.P50 || strings.Contains(c[0], "--rate") && f.Sent > 61 {
					t.Errorf("%s: %+v", c[0], f)
				}
				server.WaitMetric(c[1], before+f.Answered)
			}
		})
	}
}

func TestBenchCatchesWrongAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		kind    string
		prepare func(benchRig)
	}{
		"negative reply": {"resolve", func(r benchRig) { r.serve() }},
		"Map-Notify with the MAC of the Map-Register": {"register", func(r benchRig) {
			r.mock(rawlisp.ControlPort, func(m []byte) bool { m[0], m[2] = 0x40, 0; return true })
		}},
		"changed destination": {"forward", func(r benchRig) {
			r.mock(rawlisp.DataPort, func(m []byte) bool { m[8+19]++; return true })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newBenchRig(t)
			c.prepare(r)
			if f := r.figures(c.kind+" --registered --window 8 --duration 300ms", 1); f.Wrong == 0 || f.Wrong != f.Sent || f.Answered != 0 {
				t.Errorf("%+v", f)
			}
		})
	}
}

func TestBenchCountsLoss(t *testing.T) {
	r := newBenchRig(t)
	seen := 0
	r.mock(rawlisp.DataPort, func([]byte) bool { seen++; return seen != 2 })
	p := r.run("forward --registered --window 8 --duration 300ms --timeout 3s --json")
	var f benchFigures
	check.NoError(t, json.Unmarshal([]byte(p.Stdout.String()), &f))
	if f.Lost != 1 || f.Answered != f.Sent-1 || p.ExitCode() != 0 {
		t.Errorf("exit code %d, %+v", p.ExitCode(), f)
	}
}

func TestBenchRefusesWhatItCannotRun(t *testing.T) {
	r := newBenchRig(t)
	r.mock(rawlisp.ControlPort, func([]byte) bool { return false })
	if p := program.ThisHost.Run(t, "bench", "resolve"); p.ExitCode() != 2 || !strings.Contains(p.Output(), "--target") {
		t.Errorf("without a target: exit code %d", p.ExitCode())
	}
	for words, want := range map[string]struct {
		code int
		text string
	}{
		"resolve --timeout 50ms":          {4, "no answer"},
		"resolve --duration 2h":           {2, "up to 45m"},
		"resolve --rate 5 --window 5":     {2, "not both"},
		"resolve --eid-space 10.0.0.0/24": {2, "holds only 16 prefixes"},
		"forward --size 20":               {2, "from 56 to 1444"},
		"flood":                           {2, "expected one of"},
	} {
		if p := r.run(words); p.ExitCode() != want.code || !strings.Contains(p.Output(), want.text) {
			t.Errorf("%s: exit code %d, want %+v", words, p.ExitCode(), want)
		}
	}
}
