package integration_test

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// machine is where processes start and sockets open: this host, or a network
// namespace.
type machine struct {
	command func(name string, args ...string) *exec.Cmd
	// enter runs open, which makes sockets, on the machine.
	enter func(open func() error) error
}

var thisHost = machine{command: exec.Command, enter: func(open func() error) error { return open() }}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// process is one run of lispms. It is killed when its test ends.
type process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr syncBuffer
	ended          chan struct{}
}

func (m machine) spawn(t testing.TB, dir string, args ...string) *process {
	t.Helper()
	p := &process{t: t, cmd: m.command(binary(t), args...), ended: make(chan struct{})}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, &p.stdout, &p.stderr
	p.cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // exitCode reads the outcome
		close(p.ended)
	}()
	t.Cleanup(func() {
		p.kill()
		if strings.Contains(p.output(), "DATA RACE") {
			t.Error("lispms has a data race")
		}
		if t.Failed() {
			t.Logf("lispms %s printed:\n%s", strings.Join(args, " "), p.output())
		}
	})
	return p
}

// run runs lispms in an empty folder until it ends.
func (m machine) run(t testing.TB, args ...string) *process {
	t.Helper()
	p := m.spawn(t, t.TempDir(), args...)
	p.exitCode()
	return p
}

func (p *process) output() string { return p.stdout.String() + p.stderr.String() }

func (p *process) signal(sig syscall.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(sig))
}

// kill is kill -9, and waits for the end.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}

// exitCode waits for the process to end.
func (p *process) exitCode() int {
	p.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(3 * patience):
		p.t.Fatal("lispms did not end")
	}
	return p.cmd.ProcessState.ExitCode()
}

// daemon is a running lispms serve or lispms xtr.
type daemon struct {
	*process
	on         machine
	admin      string
	dir        string
	configFile string
	args       []string
}

// serve starts lispms serve in a folder of its own and waits until it is ready.
// admin is the admin address that config sets, or "" for the default. An empty
// config runs it with no arguments.
func (m machine) serve(t testing.TB, admin, config string) *daemon {
	t.Helper()
	d := &daemon{on: m, admin: cmp.Or(admin, "127.0.0.1:8342"), dir: t.TempDir(), args: []string{"serve"}}
	if config != "" {
		d.configFile = filepath.Join(d.dir, "lispms.yaml")
		must(t, os.WriteFile(d.configFile, []byte(config), 0o600))
		d.args = append(d.args, "--config", d.configFile)
	}
	d.start(t)
	return d
}

func (d *daemon) start(t testing.TB) {
	t.Helper()
	d.process = d.on.spawn(t, d.dir, d.args...)
	eventually(t, "/readyz", func() bool {
		select {
		case <-d.ended:
			t.Fatalf("lispms %s ended before it was ready", d.args[0])
		default:
		}
		status, _, err := d.get("/readyz")
		return err == nil && status == http.StatusOK
	})
}

// crashAndRestart is kill -9 and a new start on the same files.
func (d *daemon) crashAndRestart() {
	d.t.Helper()
	d.kill()
	d.start(d.t)
}

func (d *daemon) get(path string) (status int, body string, err error) {
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = d.on.enter(func() error {
			conn, err = net.DialTimeout(network, address, patience)
			return err
		})
		return conn, err
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true, DisableCompression: true}}
	response, err := client.Get("http://" + d.admin + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// metrics returns every series of /metrics, by its name with labels.
func (d *daemon) metrics() map[string]int {
	d.t.Helper()
	_, body, err := d.get("/metrics")
	must(d.t, err)
	values := map[string]int{}
	for line := range strings.Lines(body) {
		if space := strings.LastIndexByte(line, ' '); strings.HasPrefix(line, "lispms_") && space > 0 {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
			must(d.t, err)
			values[line[:space]] = int(value)
		}
	}
	return values
}

func (d *daemon) metric(series string) int {
	d.t.Helper()
	return d.metrics()[series]
}

func dropSeries(plane, reason string) string {
	return fmt.Sprintf("lispms_drops_total{plane=%q,reason=%q}", plane, reason)
}

// dropsIn returns the drop counters that are not zero.
func dropsIn(metrics map[string]int) map[string]int {
	drops := map[string]int{}
	for series, value := range metrics {
		if value > 0 && strings.Contains(series, "_drops_total") {
			drops[series] = value
		}
	}
	return drops
}

// waitMetric waits for a series to reach want, and fails if it goes beyond.
func (d *daemon) waitMetric(series string, want int) {
	d.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		metrics := d.metrics()
		if metrics[series] == want {
			return
		}
		if metrics[series] > want && strings.Contains(series, "_total") || time.Now().After(deadline) {
			d.t.Fatalf("%s is %d, want %d; drops: %v", series, metrics[series], want, dropsIn(metrics))
		}
	}
}

// drops checks that send makes the server count exactly one drop, for reason.
func (d *daemon) drops(plane, reason string, send func()) {
	d.t.Helper()
	series := dropSeries(plane, reason)
	before := d.metric(series)
	send()
	d.waitMetric(series, before+1)
}

// reload replaces the configuration file, sends SIGHUP and waits for the
// result, "ok" or "error".
func (d *daemon) reload(config, result string) {
	d.t.Helper()
	series := fmt.Sprintf("lispms_config_reloads_total{result=%q}", result)
	before := d.metric(series)
	must(d.t, os.WriteFile(d.configFile, []byte(config), 0o600))
	d.signal(syscall.SIGHUP)
	d.waitMetric(series, before+1)
}
