package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/tool/importer"
	"github.com/lispms/lispms/internal/yamlconf"
)

// importTimeout is longer than the time that the server gives a request.
const importTimeout = 90 * time.Second

func importCommand() *cli.Command {
	connection := connectionFlags()
	for _, flag := range connection {
		timeout, ok := flag.(*cli.DurationFlag)
		if ok {
			timeout.Value = importTimeout
		}
	}
	return &cli.Command{
		Name:      "import",
		Usage:     "read another Map-Server's configuration, or a CSV",
		ArgsUsage: "FILE...",
		Description: "It prints a lispms configuration, secrets included. \"-\" is standard input.\n" +
			"What cannot be carried over is reported on standard error.\n\n" +
			examples(
				"lispms import running-config.txt > lispms.yaml",
				"lispms import sites.csv --apply",
				"lispms import north.cfg south.cfg subscribers.csv",
				"lispms import - --syntax oor --json < oor.conf",
			),
		Flags: slices.Concat([]cli.Flag{
			choiceFlag("syntax", "read it as `SYNTAX` and do not detect that", "", importer.Syntaxes...),
			switchFlag("apply", "create everything through the API, all or nothing, and print only counts"),
			switchFlag("replace", "with --apply, overwrite objects that exist and differ"),
			jsonFlag(),
		}, connection),
		Action: runImport,
	}
}

func runImport(c *cli.Context) error {
	switch {
	case c.NArg() == 0 || slices.Contains(c.Args().Slice(), ""):
		return usageError(c, `expected one file or more, or "-" for standard input`)
	case c.Duration("timeout") <= 0:
		return usageError(c, "--timeout: expected a duration above zero, such as 3s")
	}
	for _, name := range []string{"replace", "server", "token-file", "data-dir", "config"} {
		if c.IsSet(name) && !c.Bool("apply") {
			return usageError(c, "--%s needs --apply", name)
		}
	}
	objects, err := readImport(c, c.Args().Slice())
	switch {
	case err != nil:
		return err
	case c.Bool("apply"):
		return applyImport(c, objects)
	case c.Bool("json"):
		return printJSON(c, objects)
	}
	return yamlconf.Write(c.App.Writer, objects)
}

func applyImport(c *cli.Context, objects apitypes.Import) error {
	server, err := newClient(c.String, c.Duration("timeout"))
	if err != nil {
		return err
	}
	done, err := server.Import(c.Context, objects, c.Bool("replace"))
	if len(done.Warnings) > 0 {
		warnOfTheRest(c, done.Warnings, apitypes.Texts(object.Set(objects).Review()))
	}
	switch {
	case errors.Is(err, client.ErrNoAnswer):
		return fmt.Errorf("%w\nEither all of it was applied or none; it is safe to run the import again", err)
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(c, done)
	}
	line := func(noun string, n apitypes.ImportCounts) string {
		return fmt.Sprintf("%s: %d created, %d replaced, %d unchanged\n", noun, n.Created, n.Replaced, n.Unchanged)
	}
	_, err = fmt.Fprint(c.App.Writer,
		line("Sites", done.Sites), line("Subscribers", done.Subscribers), line("Static mappings", done.Mappings))
	return err
}
