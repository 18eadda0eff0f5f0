package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/yamlconf"
)

func exportCommand() *cli.Command {
	return apiCommand{
		use:   "export [FILE]",
		usage: "write the stored objects as YAML, for apply",
		help: "It has the customers, sites, subscribers and static mappings that are not from the configuration file.\n" +
			"FILE gets the mode 0600. Without one, or with \"-\", they are printed.\n\n" +
			examples("lispms export > objects.yaml", "lispms export objects.yaml --secrets", "lispms export --json"),
		flags: []cli.Flag{
			switchFlag("secrets", "include the keys' secrets, which needs an admin token and is audited"),
			switchFlag("force", "replace FILE if it exists"),
		},
		slow: true,
		run:  runExport,
	}.build()
}

func runExport(c *cli.Context, server *client.Client) error {
	objects, err := server.Export(c.Context, c.Bool("secrets"))
	if err != nil {
		return err
	}
	path := c.Args().First()
	if path == "" || path == "-" {
		if c.Bool("secrets") {
			makePrivate(c, c.App.Writer)
		}
		return writeExport(c.App.Writer, objects, c.Bool("json"))
	}
	create := files.Create
	if c.Bool("force") {
		create = files.Replace
	}
	err = create(path, func(file *os.File) error { return writeExport(file, objects, c.Bool("json")) })
	if errors.Is(err, fs.ErrExist) {
		return &client.Error{Kind: client.ErrConflict, Message: path + " exists; --force replaces it"}
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	fmt.Fprintf(c.App.ErrWriter, "Wrote %s, %s secrets.\n", plain(path), either(c.Bool("secrets"), "with", "without"))
	return nil
}

// makePrivate gives the mode 0600 to a file that the shell has opened as standard output.
func makePrivate(c *cli.Context, out io.Writer) {
	file, isFile := out.(*os.File)
	if !isFile {
		return
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		err = file.Chmod(0o600)
	}
	if err != nil {
		warn(c, fmt.Sprintf("others may be able to read the secrets: %v", err))
	}
}

func writeExport(out io.Writer, objects apitypes.Import, asJSON bool) error {
	// An empty file would look like an export that failed, so no objects are "{}" in YAML too.
	if !asJSON && countObjects(objects) > 0 {
		return yamlconf.Write(out, objects)
	}
	text, err := json.MarshalIndent(objects, "", "  ")
	if err == nil {
		_, err = fmt.Fprintln(out, plainJSON(text))
	}
	return err
}

func countObjects(objects apitypes.Import) int {
	return len(objects.Customers) + len(objects.Sites) + len(objects.Subscribers) + len(objects.Mappings)
}
