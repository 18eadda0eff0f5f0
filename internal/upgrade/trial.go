package upgrade

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"
)

const (
	// TrialWord comes before the daemon's own arguments in a trial. A release that cannot take
	// over finds no such command, and so starts nothing.
	TrialWord = "__upgrade-trial"
	// passed is what a trial prints first if it succeeds. Another program may exit with 0 too.
	passed = "lispms can take over\n"
	// trialTimeout leaves time to load tens of millions of prefixes.
	trialTimeout = 2 * time.Minute
	maxOutput    = 4096
)

var errStopping = errors.New("the process is stopping")

// trialInput is the standard input of a trial.
type trialInput struct {
	// Descriptors only describes the old program's. A trial must not touch them, so it gets none.
	Descriptors []inherited
	Facts       []byte
}

// trial is set in the child.
var trial *trialInput

// firstBytes keeps the start of what is written to it.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), maxOutput-len(*b))]...)
	return len(p), nil
}

// runTrial asks a binary whether it would start in this program's place.
func runTrial(ctx context.Context, binary string, facts any, timeout time.Duration) error {
	encodedFacts, err := encode(facts)
	if err != nil {
		return err
	}
	table.Lock()
	input, err := encode(trialInput{Descriptors: describeKept(), Facts: encodedFacts})
	table.Unlock()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var stdout, stderr firstBytes
	child := exec.CommandContext(ctx, binary, append([]string{TrialWord}, os.Args[1:]...)...)
	child.Stdin = bytes.NewReader(input)
	child.Stdout = &stdout
	child.Stderr = &stderr
	child.WaitDelay = time.Second
	err = child.Run()
	hasPassed := strings.HasPrefix(string(stdout), passed) // a later version may say more
	cause := strings.TrimSpace(strings.TrimPrefix(string(stderr), "lispms: "))
	switch {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("the binary did not finish its checks within %s", timeout)
	case ctx.Err() != nil:
		return errStopping
	case child.Process == nil:
		return fmt.Errorf("the binary cannot be run: %w", err)
	case strings.Contains(cause, TrialWord), err == nil && !hasPassed:
		return errors.New("the binary is an older release or another program, and cannot take over; restart instead")
	case err != nil && cause == "":
		return fmt.Errorf("the binary is damaged, or was killed: %w", err)
	case err != nil:
		return fmt.Errorf("the new program would not start: %s", cause)
	}
	return nil
}

// BeginTrial makes this process a trial, and reads what the old program says.
func BeginTrial(stdin io.Reader) error {
	trial = new(trialInput)
	encoded, err := io.ReadAll(stdin)
	if err == nil {
		err = decode(encoded, trial)
	}
	if err != nil {
		return fmt.Errorf("the running program's description: %w", err)
	}
	return nil
}

// InTrial reports whether the daemon is only to check that it would start.
func InTrial() bool { return trial != nil }

// TrialFacts fills in facts from those of the old program's PrepareTrial.
func TrialFacts(facts any) error { return decode(trial.Facts, facts) }

// PassTrial tells the old program that the checks found nothing.
func PassTrial(stdout io.Writer) error {
	_, err := io.WriteString(stdout, passed)
	return err
}
