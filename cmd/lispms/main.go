// Command lispms is a LISP Map-Server and Map-Resolver that relays the first
// packets of a flow.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/config"
	"github.com/lispms/lispms/internal/lig"
	"github.com/lispms/lispms/internal/xtrd"
)

const (
	exitFailure  = 1
	exitUsage    = 2
	exitConfig   = 3
	exitNoAnswer = 4
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// A second signal ends a process that is slow to stop.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	app := newApp(stdout, stderr)
	err := app.RunContext(ctx, flagsFirst(app.Commands, args))
	if err == nil {
		return 0
	}
	if _, ok := errors.AsType[config.Problems](err); ok {
		// Without a prefix, editors can jump to "file:line:".
		fmt.Fprintln(stderr, err)
		return exitConfig
	}
	fmt.Fprintln(stderr, "lispms:", err)
	if _, ok := errors.AsType[cli.ExitCoder](err); ok {
		return exitUsage // ours, or the library's for an unknown help topic
	}
	if errors.Is(err, lig.ErrNoAnswer) || errors.Is(err, xtrd.ErrNoAnswer) {
		return exitNoAnswer
	}
	return exitFailure
}

func newApp(stdout, stderr io.Writer) *cli.App {
	app := &cli.App{
		Name:      "lispms",
		Usage:     "a LISP Map-Server and Map-Resolver that delivers the first packet",
		UsageText: "lispms COMMAND [ARGUMENTS] [FLAGS]",
		Description: examples("lispms demo", "lispms serve --config lispms.yaml", "lispms lig 203.0.113.7 --resolver 127.0.0.1") +
			"\n\nExit codes: 0 success, 1 failure, 2 wrong usage, 3 bad configuration, 4 no answer.",
		Commands:       []*cli.Command{serveCommand(), checkCommand(), ligCommand(), xtrCommand(), demoCommand(), versionCommand()},
		Flags:          []cli.Flag{&cli.BoolFlag{Name: "version", Usage: "print the version", DisableDefaultText: true}},
		Action:         withoutCommand,
		Writer:         stdout,
		ErrWriter:      stderr,
		OnUsageError:   onUsageError,
		ExitErrHandler: func(*cli.Context, error) {}, // run chooses the exit code
	}
	prepare(app.Commands)
	return app
}

func withoutCommand(c *cli.Context) error {
	switch name := c.Args().First(); {
	case name != "":
		return usageError(c, "unknown command %q%s", name, suggestion(c.App.Commands, name))
	case c.Bool("version"):
		return printVersion(c)
	}
	return cli.ShowAppHelp(c)
}

func printJSON[T any](c *cli.Context, value T) error {
	encoder := json.NewEncoder(c.App.Writer)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}
