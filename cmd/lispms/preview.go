package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

// This file gives every command that writes --dry-run, --yes, the question on a terminal, and the server's warnings.

// writingVerbs are the names of the API commands that change something.
var writingVerbs = []string{"add", "set", "enable", "disable", "delete", "remove", "revoke", "flush", "apply"}

const dryRunEnding = "Dry run: nothing was changed."

var (
	errDeclined = errors.New("nothing was changed")
	// errPreviewed ends a command at its write, after a dry run that succeeded.
	errPreviewed = errors.New("it was a dry run")
)

func writeFlags() []cli.Flag {
	return []cli.Flag{
		switchFlag("dry-run", "make every check and print the warnings, but change nothing"),
		&cli.BoolFlag{Name: "yes", Aliases: []string{"y"}, Usage: "do not ask first on a terminal", DisableDefaultText: true},
	}
}

func writeFlagsOf(verb string) []cli.Flag {
	if slices.Contains(writingVerbs, verb) {
		return writeFlags()
	}
	return nil
}

func runWithPreview(c *cli.Context, server *client.Client, run func(*cli.Context, *client.Client) error) error {
	server.AfterWrite = func(warnings []string) { warn(c, warnings...) }
	switch {
	case c.Bool("dry-run"):
		server.BeforeWrite = func(dryRun func() (client.Preview, error)) error { return printPreview(c, dryRun) }
	case mayAsk(c):
		server.BeforeWrite = func(dryRun func() (client.Preview, error)) error { return askIfHarmful(c, dryRun) }
	}
	err := run(c, server)
	if errors.Is(err, errPreviewed) {
		return nil
	}
	return err
}

func printPreview(c *cli.Context, dryRun func() (client.Preview, error)) error {
	preview, err := dryRun()
	if err != nil {
		return err
	}
	warn(c, preview.Warnings...)
	err = show(c, preview.Answer, func(p page, answer json.RawMessage) {
		var imported apitypes.Imported
		if c.Command.Name == "import" && json.Unmarshal(answer, &imported) == nil {
			printImported(p, imported)
		}
		p.line(dryRunEnding)
	})
	return cmp.Or(err, errPreviewed)
}

func askIfHarmful(c *cli.Context, dryRun func() (client.Preview, error)) error {
	preview, err := dryRun()
	switch {
	case errors.Is(err, client.ErrNoDryRun):
		return nil
	case err != nil || len(preview.Affected) == 0:
		return err
	}
	warn(c, preview.Warnings...)
	return ask(c, "This harms live registrations. Go on?")
}

// mayAsk reports whether somebody would see a question, and could answer it.
func mayAsk(c *cli.Context) bool {
	in, _ := c.App.Reader.(*os.File)
	out, _ := c.App.ErrWriter.(*os.File)
	return !c.Bool("yes") && in != nil && out != nil && term.IsTerminal(int(in.Fd())) && term.IsTerminal(int(out.Fd()))
}

// ask takes anything but yes for no, also Ctrl-C and the end of the input.
func ask(c *cli.Context, question string) error {
	fmt.Fprint(c.App.ErrWriter, question, " [y/N] ")
	answers := make(chan string, 1)
	go func(in io.Reader) {
		line, _ := bufio.NewReader(in).ReadString('\n')
		answers <- line
	}(c.App.Reader)
	var answer string
	select {
	case answer = <-answers:
	case <-c.Done():
	}
	if !strings.HasSuffix(answer, "\n") {
		fmt.Fprintln(c.App.ErrWriter)
	}
	if slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer))) {
		return nil
	}
	return errDeclined
}
