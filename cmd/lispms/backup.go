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
		Flags:  databaseFlags("restore into"),
		Action: restoreBackup,
	}
}

// databaseFlags are those of a command that works on the database of a stopped server.
func databaseFlags(verb string) []cli.Flag {
	return []cli.Flag{
		jsonFlag(),
		&cli.StringFlag{
			Name:      "data-dir",
			Usage:     verb + " `FOLDER` (default: ./lispms-data, then /var/lib/lispms)",
			TakesFile: true,
		},
		&cli.StringFlag{
			Name:      "config",
			Aliases:   []string{"c"},
			Usage:     "take that folder from the server's `FILE`",
			TakesFile: true,
		},
	}
}

// databasePath follows databaseFlags.
func databasePath(c *cli.Context) (string, error) {
	for _, name := range []string{"data-dir", "config"} {
		if c.IsSet(name) && c.String(name) == "" {
			return "", usageError(c, "--%s: expected a path", name)
		}
	}
	opts, err := clientOptions(c.String, 0)
	if err != nil {
		return "", err
	}
	return backup.FindDatabase(opts.DataDirs()), nil
}

func restoreBackup(c *cli.Context) error {
	if c.NArg() != 1 || c.Args().First() == "" {
		return usageError(c, "expected one FILE")
	}
	database, err := databasePath(c)
	if err != nil {
		return err
	}
	result, err := backup.Restore(c.Args().First(), database, time.Now())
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

func compactCommand() *cli.Command {
	return &cli.Command{
		Name: "compact", Usage: "shrink a stopped server's database, and rid it of deleted secrets",
		Description: "It writes what is in use to a new file, verifies that, and puts it in place in one step.\n\n" +
			examples("lispms compact", "lispms compact --data-dir /var/lib/lispms"),
		Flags:  databaseFlags("compact the database in"),
		Action: compactDatabase,
	}
}

func compactDatabase(c *cli.Context) error {
	if c.NArg() != 0 {
		return usageError(c, "expected no argument; name the folder with --data-dir")
	}
	database, err := databasePath(c)
	if err != nil {
		return err
	}
	result, err := backup.Compact(database)
	if err != nil {
		return err
	}
	return show(c, result, func(p page, r backup.Compacted) {
		p.line("Compacted %s from %d to %d bytes (revision: %d, mappings: %d).",
			r.File, r.BytesBefore, r.BytesAfter, r.Revision, r.Mappings)
		p.line("It holds no deleted secret. Older backups and copies still may.")
	})
}
