package main

import (
	"io"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/tool/backup"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", ArgsUsage: "FILE", Usage: "copy the database to a new file",
		Description: "The copy is consistent, and verified before it gets its name. " +
			"It comes from the running server, which\n" +
			"needs an admin token, or else from the data folder. It holds the keys of sites, so its mode is 0600.\n\n" +
			examples("lispms backup monday.db", "lispms backup monday.db --data-dir /var/lib/lispms"),
		Flags:  append([]cli.Flag{jsonFlag()}, connectionFlags()...),
		Action: saveBackup,
	}
}

func saveBackup(c *cli.Context) error {
	if c.NArg() != 1 || c.Args().First() == "" || c.Args().First() == "-" {
		return usageError(c, "expected one FILE")
	}
	if c.Duration("timeout") <= 0 {
		return usageError(c, "--timeout: expected a duration above zero, such as 3s")
	}
	var source string
	result, err := backup.Save(c.Args().First(), func(w io.Writer) error {
		opts, err := clientOptions(c.String, c.Duration("timeout"))
		if err != nil {
			return err
		}
		source, err = backup.Copy(c.Context, opts, w)
		return err
	})
	if err != nil {
		return err
	}
	return show(c, result, func(p page, r backup.Result) {
		p.line("Saved %s from %s (revision: %d, mappings: %d).", r.File, source, r.Revision, r.Mappings)
		p.line("It holds the keys of sites, so only its owner may read it. Keep it secret.")
	})
}

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name: "restore", ArgsUsage: "FILE", Usage: "replace a stopped server's database with a backup",
		Description: "The backup is verified first. The database that it replaces is kept beside it.\n\n" +
			examples("lispms restore monday.db", "lispms restore monday.db --data-dir /var/lib/lispms"),
		Flags: []cli.Flag{
			jsonFlag(),
			&cli.StringFlag{
				Name:      "data-dir",
				Usage:     "restore into `FOLDER` (default: ./lispms-data, then /var/lib/lispms)",
				TakesFile: true,
			},
			&cli.StringFlag{
				Name:      "config",
				Aliases:   []string{"c"},
				Usage:     "take that folder from the server's `FILE`",
				TakesFile: true,
			},
		},
		Action: restoreBackup,
	}
}

func restoreBackup(c *cli.Context) error {
	if c.NArg() != 1 || c.Args().First() == "" {
		return usageError(c, "expected one FILE")
	}
	for _, name := range []string{"data-dir", "config"} {
		if c.IsSet(name) && c.String(name) == "" {
			return usageError(c, "--%s: expected a path", name)
		}
	}
	opts, err := clientOptions(c.String, 0)
	if err != nil {
		return err
	}
	result, err := backup.Restore(c.Args().First(), backup.FindDatabase(opts.DataDirs()), time.Now())
	if err != nil {
		return err
	}
	return show(c, result, func(p page, r backup.Result) {
		p.line("Restored %s (revision: %d, mappings: %d).", r.File, r.Revision, r.Mappings)
		if r.Previous != "" {
			p.line("The database that was there is now %s.", r.Previous)
		}
	})
}
