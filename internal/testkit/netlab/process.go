package netlab

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"
)

// Command returns a command that will run in the host. The process it starts is
// the program itself, so signals reach it.
func (h *Host) Command(name string, args ...string) *exec.Cmd {
	return exec.Command(h.lab.ip, append([]string{"netns", "exec", h.namespace, name}, args...)...)
}

// Run runs a program that must succeed, and returns its output.
func (h *Host) Run(name string, args ...string) string {
	h.lab.t.Helper()
	p := h.start(name, args)
	code := p.Wait()
	if code != 0 {
		h.lab.t.Fatalf("%s ended with status %d:\n%s", p.title, code, p.Output())
	}
	return p.Output()
}

// Start starts a program that is killed when the test ends. If the test has
// failed by then, its output is logged.
func (h *Host) Start(name string, args ...string) *Process {
	h.lab.t.Helper()
	p := h.start(name, args)
	h.lab.t.Cleanup(func() {
		p.Kill()
		if h.lab.t.Failed() {
			h.lab.t.Logf("%s printed:\n%s", p.title, p.Output())
		}
	})
	return p
}

// Process is a program running in a host.
type Process struct {
	host   *Host
	title  string
	cmd    *exec.Cmd
	output lockedBuffer
	ended  chan struct{}
}

func (h *Host) start(name string, args []string) *Process {
	h.lab.t.Helper()
	p := &Process{host: h, cmd: h.Command(name, args...), ended: make(chan struct{})}
	p.title = h.name + ": " + name + " " + strings.Join(args, " ")
	p.cmd.Stdout = &p.output
	p.cmd.Stderr = &p.output
	// A child that keeps the output open must not hold up the test.
	p.cmd.WaitDelay = 5 * time.Second
	h.must(p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	return p
}

// PID returns the process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output returns both output streams so far.
func (p *Process) Output() string { return p.output.String() }

// WaitOutput waits until the process has printed text.
func (p *Process) WaitOutput(text string) {
	t := p.host.lab.t
	t.Helper()
	waitFor(t, p.title+" to print "+text, func() bool {
		ended := p.Ended() // read first, so that the output of an ended process is whole
		found := strings.Contains(p.Output(), text)
		if ended && !found {
			t.Fatalf("%s ended without printing %q", p.title, text)
		}
		return found
	})
}

// Ended reports whether the process is over.
func (p *Process) Ended() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// Wait waits for the end and returns the exit status, or -1 after a signal.
func (p *Process) Wait() int {
	p.host.lab.t.Helper()
	select {
	case <-p.ended:
	case <-time.After(3 * patience):
		p.Kill()
		p.host.lab.t.Fatalf("%s did not end:\n%s", p.title, p.Output())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends a signal to the process.
func (p *Process) Signal(signal os.Signal) {
	p.host.lab.t.Helper()
	p.host.must(p.cmd.Process.Signal(signal))
}

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
