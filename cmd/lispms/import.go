package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/tool/importer"
	"github.com/lispms/lispms/internal/yamlconf"
)

func generateKeysFlag() cli.Flag {
	return switchFlag("generate-keys", "make a key for each site that has none, and print it this once")
}

func importCommand() *cli.Command {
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
			generateKeysFlag(),
			switchFlag("with-customers", "take a CSV's customer column for the owner, and create those that are missing"),
			jsonFlag(),
		}, writeFlags(), slowConnectionFlags()),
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
	for _, name := range []string{"replace", "dry-run", "yes", "server", "token-file", "data-dir", "config"} {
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
	case c.Bool("generate-keys"):
		for i := range objects.Sites {
			objects.Sites[i].GenerateKeys()
		}
	}
	if c.Bool("json") {
		return printJSON(c, objects)
	}
	return yamlconf.Write(c.App.Writer, objects)
}

func applyImport(c *cli.Context, objects apitypes.Import) error {
	server, err := newClient(c.String, c.Duration("timeout"))
	if err != nil {
		return err
	}
	return runWithPreview(c, server, func(c *cli.Context, server *client.Client) error {
		options := client.ImportOptions{Replace: c.Bool("replace"), GenerateKeys: c.Bool("generate-keys")}
		done, err := server.ImportWith(c.Context, objects, options)
		if err != nil {
			return explainLostAnswer(c, err)
		}
		return show(c, done, printImported)
	})
}

func explainLostAnswer(c *cli.Context, err error) error {
	if !errors.Is(err, client.ErrNoAnswer) {
		return err
	}
	lost := either(c.Bool("generate-keys"), ". Keys that it generated are in: lispms export --secrets", "")
	return fmt.Errorf("%w\nEither all of it was applied or none; it is safe to run the %s again%s", err, c.Command.Name, lost)
}

func printImported(p page, done apitypes.Imported) {
	line := func(noun string, n apitypes.ImportCounts) {
		deleted := either(n.Deleted > 0, fmt.Sprintf(", %d deleted", n.Deleted), "")
		p.line("%s: %d created, %d replaced, %d unchanged%s", noun, n.Created, n.Replaced, n.Unchanged, deleted)
	}
	if done.Customers != (apitypes.ImportCounts{}) {
		line("Customers", done.Customers)
	}
	line("Sites", done.Sites)
	line("Subscribers", done.Subscribers)
	line("Static mappings", done.Mappings)
	if len(done.Keys) == 0 || done.DryRun {
		return
	}
	p.line("These keys are new, and are shown this once:")
	p.row("SITE", "LABEL", "ID", "SECRET")
	for _, key := range done.Keys {
		p.row(key.Site, key.Label, decimal(key.ID), string(key.Secret))
	}
}
