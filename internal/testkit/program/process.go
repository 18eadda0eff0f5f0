package program

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
)

// SyncBuffer collects text that another goroutine reads meanwhile.
type SyncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// Write appends to the text.
func (b *SyncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// String returns the text so far.
func (b *SyncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// Process is one run of lispms. It is killed when its test ends.
type Process struct {
	T              testing.TB
	Cmd            *exec.Cmd
	Stdout, Stderr SyncBuffer
	Ended          chan struct{}
}

// Spawn starts lispms in dir and does not wait. A data race in it fails the test.
func (m Machine) Spawn(t testing.TB, dir string, args ...string) *Process {
	t.Helper()
	p := &Process{T: t, Cmd: m.Command(Binary(t), args...), Ended: make(chan struct{})}
	p.Cmd.Dir = dir
	p.Cmd.Stdout = &p.Stdout
	p.Cmd.Stderr = &p.Stderr
	p.Cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	check.NoError(t, p.Cmd.Start())
	go func() {
		_ = p.Cmd.Wait() // exitCode reads the outcome
		close(p.Ended)
	}()
	t.Cleanup(func() {
		p.Kill()
		if strings.Contains(p.Output(), "DATA RACE") {
			t.Error("lispms has a data race")
		}
		if t.Failed() {
			t.Logf("lispms %s printed:\n%s", strings.Join(args, " "), p.Output())
		}
	})
	return p
}

// Run runs lispms in an empty folder until it ends.
func (m Machine) Run(t testing.TB, args ...string) *Process {
	t.Helper()
	p := m.Spawn(t, t.TempDir(), args...)
	p.ExitCode()
	return p
}

// Output returns the standard output so far, and then the standard error.
func (p *Process) Output() string { return p.Stdout.String() + p.Stderr.String() }

// Signal sends a signal.
func (p *Process) Signal(sig syscall.Signal) {
	p.T.Helper()
	check.NoError(p.T, p.Cmd.Process.Signal(sig))
}

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill() // it may have ended already
	<-p.Ended
}

// ExitCode waits for the process to end.
func (p *Process) ExitCode() int {
	p.T.Helper()
	select {
	case <-p.Ended:
	case <-time.After(3 * check.Patience):
		p.T.Fatal("lispms did not end")
	}
	return p.Cmd.ProcessState.ExitCode()
}

// WaitFor waits until the process has printed text.
func (p *Process) WaitFor(text string) {
	p.T.Helper()
	check.Eventually(p.T, text, func() bool { return strings.Contains(p.Output(), text) })
}

// WantPrinted demands that the output has each of texts, reading every run of spaces as one.
func WantPrinted(t testing.TB, p *Process, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(p.Output()), " "), text) {
			t.Errorf("%v did not print %q:\n%s", p.Cmd.Args[1:], text, p.Output())
		}
	}
}

// Ends checks whether the command succeeded and that it printed each text.
func (p *Process) Ends(succeeds bool, texts ...string) {
	p.T.Helper()
	code := p.ExitCode()
	if (code == 0) != succeeds || strings.Contains(p.Output(), "goroutine ") {
		p.T.Fatalf("lispms ended with code %d", code)
	}
	for _, text := range texts {
		if !strings.Contains(p.Output(), text) {
			p.T.Errorf("lispms did not print %q", text)
		}
	}
}
