// Package upgrade replaces the running program by the binary now on disk, under the same process
// ID. Sockets and devices stay open, so packets wait in the kernel and none is lost.
//
//	old program                                          new binary
//
//	Replace ── runs in a child, and goes on serving ──▶  BeginTrial, the daemon's checks, PassTrial
//	   │ lets TCP connections end, and stops the readers
//	   │ saves the daemon's state
//	   └────── exec ──────────────────────────────────▶  Begin, Inherit, Restore, Serving
//
// An exec concerns the whole process, so the package keeps one table of descriptors for it.
// Whoever opens a descriptor that must survive asks Inherit first, and then calls Keep.
package upgrade

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"
)

// Daemon is a program's own part in its replacement.
type Daemon interface {
	// PrepareTrial returns what the new binary needs for its checks, which TrialFacts gives it.
	PrepareTrial() (facts any, cleanUp func(), err error)
	// Suspend calls stopReading, finishes the work in hand, and returns what Restore is to give the
	// new program. Both values must suit package gob. resume is called if no exec follows.
	Suspend(stopReading func()) (state any, resume func())
}

// Process is the running daemon's process.
type Process struct {
	// Reloads receives SIGHUP, and Upgrades SIGUSR2.
	Reloads, Upgrades chan os.Signal

	log    *slog.Logger
	binary string
}

var replaced, refused, lastPause atomic.Uint64

// Results counts the upgrades since the process began, as "ok" and "error".
func Results() map[string]uint64 {
	return map[string]uint64{"ok": replaced.Load(), "error": refused.Load()}
}

// LastPause returns how long packets waited during the latest upgrade.
func LastPause() time.Duration { return time.Duration(lastPause.Load()) }

// Begin catches the signals, and takes what an old program has left. Call it before the
// configuration is read: a SIGHUP is ignored from the exec until now.
func Begin(log *slog.Logger) (*Process, error) {
	p := &Process{Reloads: make(chan os.Signal, 1), Upgrades: make(chan os.Signal, 1), log: log}
	p.catchSignals()
	if err := receive(log); err != nil {
		return nil, fmt.Errorf("taking over from the old program: %w", err)
	}
	p.binary = previous.Binary
	if p.binary == "" {
		p.binary = startedFrom()
	}
	return p, nil
}

func (p *Process) catchSignals() {
	signal.Notify(p.Reloads, syscall.SIGHUP)
	signal.Notify(p.Upgrades, syscall.SIGUSR2)
}

// startedFrom returns the binary's path. It keeps symbolic links, since changing one is a way to upgrade.
func startedFrom() string {
	resolved, _ := os.Executable() // without it, a failed upgrade names the cause
	named, errFind := exec.LookPath(os.Args[0])
	named, errAbs := filepath.Abs(named)
	namedFile, errNamed := os.Stat(named)
	runningFile, errRunning := os.Stat(resolved)
	if errors.Join(errFind, errAbs, errNamed, errRunning) != nil || !os.SameFile(namedFile, runningFile) {
		return resolved
	}
	return named
}

// Serving ends a takeover, and closes the inherited descriptors that nobody wanted.
func (p *Process) Serving() {
	if !TakingOver() {
		return
	}
	closeInherited(func(inherited) bool { return true })
	pause := time.Since(previous.Paused)
	lastPause.Store(uint64(max(pause, 0)))
	replaced.Add(1)
	savedState = nil
	takingOver.Store(false)
	p.log.Info("upgraded", "binary", p.binary, "pause", pause.Round(100*time.Microsecond))
}

// Replace returns only if the old program goes on. It logs, counts and returns the cause.
func (p *Process) Replace(ctx context.Context, daemon Daemon) error {
	p.log.Info("checking the binary for an upgrade", "binary", p.binary)
	err := p.replace(ctx, daemon)
	p.log.Error("the upgrade was refused; the old program goes on", "binary", p.binary, "error", err)
	refused.Add(1)
	return err
}

func (p *Process) replace(ctx context.Context, daemon Daemon) error {
	checked, err := os.Stat(p.binary)
	if err != nil {
		return err
	}
	facts, cleanUp, err := daemon.PrepareTrial()
	if err != nil {
		return fmt.Errorf("preparing the check: %w", err)
	}
	err = runTrial(ctx, p.binary, facts, trialTimeout)
	cleanUp()
	if err != nil {
		return err
	}

	var stopped readers
	defer stopped.resume()
	stopped.stopAccepting()
	next := handover{Binary: p.binary, Replaced: replaced.Load(), Refused: refused.Load()}
	state, resume := daemon.Suspend(func() {
		next.Paused = time.Now()
		stopped.stopReading()
	})
	defer resume()

	current, err := os.Stat(p.binary)
	if err != nil || !os.SameFile(checked, current) || !checked.ModTime().Equal(current.ModTime()) {
		return errors.New("the binary changed while it was being checked")
	}
	// An exec resets a caught signal to its default, which ends the process. An ignored one stays ignored.
	signal.Ignore(syscall.SIGHUP, syscall.SIGUSR2)
	defer p.catchSignals()
	return next.exec(ctx, state)
}
