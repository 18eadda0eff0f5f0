// Command lispms is a LISP Map-Server and Map-Resolver that relays the first
// packets of a flow.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/tool/bench"
	"github.com/lispms/lispms/internal/tool/lig"
	"github.com/lispms/lispms/internal/tool/try"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/xtr/daemon"
	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	exitFailure      = 1
	exitUsage        = 2
	exitConfig       = 3
	exitNoAnswer     = 4
	exitNotFound     = 5
	exitConflict     = 6
	exitUnauthorised = 7
	exitDropped      = 8
)

var errorsByExitCode = [][]error{
	exitUsage: {client.ErrInvalid},
	exitNoAnswer: {
		client.ErrNoAnswer,
		lig.ErrNoAnswer,
		daemon.ErrNoAnswer,
		try.ErrNotRegistered,
		bench.ErrNoAnswer,
	},
	exitNotFound:     {client.ErrNotFound},
	exitConflict:     {client.ErrConflict},
	exitUnauthorised: {client.ErrUnauthorised},
	exitDropped:      {errDropped, try.ErrNotDelivered},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	// A second signal ends a process that is slow to stop.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	app := newApp(stdout, stderr)
	if len(args) > 1 && args[1] == completeWord {
		for _, candidate := range complete(ctx, app.Commands, args[2:]) {
			fmt.Fprintln(stdout, candidate)
		}
		return 0
	}
	if len(args) > 1 && args[1] == upgrade.TrialWord {
		if err := upgrade.BeginTrial(os.Stdin); err != nil {
			fmt.Fprintln(stderr, "lispms:", err)
			return exitFailure
		}
		args = slices.Concat(args[:1], args[2:])
	}
	args = flagsFirst(app.Commands, args)
	for _, warning := range repeatedFlags(app.Commands, args) {
		if !upgrade.InTrial() { // what a trial prints is taken for the cause of its failure
			fmt.Fprintln(stderr, "warning:", warning)
		}
	}
	err := app.RunContext(ctx, args)
	if err == nil {
		return 0
	}
	_, badConfig := errors.AsType[yamlconf.Problems](err)
	if badConfig {
		// Without a prefix, editors can jump to "file:line:".
		fmt.Fprintln(stderr, err)
		return exitConfig
	}
	fmt.Fprintln(stderr, "lispms:", plainLines(err.Error()))
	return exitCode(err)
}

func exitCode(err error) int {
	_, wrongUsage := errors.AsType[cli.ExitCoder](err)
	if wrongUsage {
		return exitUsage // ours, or the library's for an unknown help topic
	}
	for code, kinds := range errorsByExitCode {
		if slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
			return code
		}
	}
	return exitFailure
}

func newApp(stdout, stderr io.Writer) *cli.App {
	app := &cli.App{
		Name:      "lispms",
		Usage:     "a LISP Map-Server and Map-Resolver that delivers the first packet",
		UsageText: "lispms COMMAND [ARGUMENTS] [FLAGS]",
		Description: examples(
			"lispms demo",
			"lispms serve --config lispms.yaml",
			"lispms site add leaf-b --prefix 203.0.113.0/24",
			"lispms status",
		) +
			"\n\nExit codes: 0 success, 1 failure, 2 wrong usage, 3 bad configuration, 4 no answer,\n" +
			"5 not found, 6 conflict, 7 unauthorised, 8 packet dropped.",
		Commands: []*cli.Command{
			serveCommand(),
			checkCommand(),
			importCommand(),
			exportCommand(),
			applyCommand(),
			statusCommand(),
			customerCommand(),
			siteCommand(),
			subscriberCommand(),
			mappingCommand(),
			explainCommand(),
			peerCommand(),
			subscriptionCommand(),
			usageCommand(),
			tokenCommand(),
			auditCommand(),
			alertsCommand(),
			eventsCommand(),
			backupCommand(),
			restoreCommand(),
			compactCommand(),
			ligCommand(),
			xtrCommand(),
			tryCommand(),
			demoCommand(),
			benchCommand(),
			completionCommand(),
			manCommand(),
			versionCommand(),
		},
		Flags:          []cli.Flag{switchFlag("version", "print the version")},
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
	name := c.Args().First()
	switch {
	case name != "":
		return usageError(c, "unknown command %q%s", name, suggestion(c.App.Commands, name))
	case c.Bool("version"):
		return printVersion(c)
	}
	return cli.ShowAppHelp(c)
}
