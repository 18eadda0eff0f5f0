package program

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
)

// Daemon is a running lispms serve or lispms xtr.
type Daemon struct {
	*Process
	On         Machine
	Admin      string
	Dir        string
	ConfigFile string
	Args       []string
}

// Serve starts lispms serve in a folder of its own and waits until it is ready.
// admin is the admin address that config sets, or "" for the default. An empty
// config runs it with no arguments.
func (m Machine) Serve(t testing.TB, admin, config string) *Daemon {
	t.Helper()
	d := &Daemon{On: m, Admin: cmp.Or(admin, "127.0.0.1:8342"), Dir: t.TempDir(), Args: []string{"serve"}}
	if config != "" {
		d.ConfigFile = filepath.Join(d.Dir, "lispms.yaml")
		check.NoError(t, os.WriteFile(d.ConfigFile, []byte(config), 0o600))
		d.Args = append(d.Args, "--config", d.ConfigFile)
	}
	d.Start(t)
	return d
}

// Start runs the daemon and waits until it is ready.
func (d *Daemon) Start(t testing.TB) {
	t.Helper()
	d.Process = d.On.Spawn(t, d.Dir, d.Args...)
	check.Eventually(t, "/readyz", func() bool {
		select {
		case <-d.Ended:
			t.Fatalf("lispms %s ended before it was ready", d.Args[0])
		default:
		}
		status, body, err := d.Get("/readyz")
		// A new node of a cluster has started, though it is not ready before it has reached etcd.
		return err == nil && (status == http.StatusOK || strings.Contains(body, "yet to load"))
	})
}

// CrashAndRestart is kill -9 and a new start on the same files.
func (d *Daemon) CrashAndRestart() {
	d.T.Helper()
	d.Kill()
	d.Start(d.T)
}

// Get fetches a path from the admin address, without a token.
func (d *Daemon) Get(path string) (status int, body string, err error) {
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = d.On.Enter(func() error {
			conn, err = net.DialTimeout(network, address, check.Patience)
			return err
		})
		return conn, err
	}
	transport := &http.Transport{DialContext: dial, DisableKeepAlives: true, DisableCompression: true}
	client := http.Client{Timeout: check.Patience, Transport: transport}
	response, err := client.Get("http://" + d.Admin + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

// Reload replaces the configuration file, sends SIGHUP and waits for the
// result, "ok" or "error".
func (d *Daemon) Reload(config, result string) {
	d.T.Helper()
	series := fmt.Sprintf("lispms_config_reloads_total{result=%q}", result)
	before := d.Metric(series)
	check.NoError(d.T, os.WriteFile(d.ConfigFile, []byte(config), 0o600))
	d.Signal(syscall.SIGHUP)
	d.WaitMetric(series, before+1)
}
