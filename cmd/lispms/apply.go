package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

// explicitlyEmpty matches {} or [] outside a comment.
var explicitlyEmpty = regexp.MustCompile(`(?m)^[^#\n]*(\{\s*\}|\[\s*\])`)

var diffMarks = map[string]string{"create": "+", "change": "~", "delete": "-"}

func applyCommand() *cli.Command {
	return apiCommand{
		use:   "apply FILE",
		usage: "make the stored objects match a file, all or nothing",
		help: "FILE is YAML or JSON as export writes it, and \"-\" is standard input. Secrets that it leaves out stay.\n" +
			"The differences are printed first. On a terminal you are then asked.\n\n" +
			examples("lispms apply objects.yaml --dry-run", "lispms apply objects.yaml", "lispms apply objects.yaml --prune --yes"),
		flags: []cli.Flag{switchFlag("prune", "delete the stored objects that FILE leaves out"), generateKeysFlag()},
		slow:  true,
		run:   runApply,
	}.build()
}

func runApply(c *cli.Context, server *client.Client) error {
	path := c.Args().First()
	objects, err := readObjects(c.App.Reader, path)
	if err != nil {
		return importProblems(importName(path), err)
	}
	options := client.ImportOptions{Prune: c.Bool("prune"), GenerateKeys: c.Bool("generate-keys")}
	diff, err := server.Diff(c.Context, objects, options)
	if err != nil {
		return err
	}
	asks := mayAsk(c) && !c.Bool("dry-run")
	switch {
	case asks: // where the question is, even if the output is redirected
		printDiff(c.App.ErrWriter, diff)
	case !c.Bool("json"):
		printDiff(c.App.Writer, diff)
	}
	warn(c, diff.Warnings...)
	if c.Bool("dry-run") || diff.Changed() == 0 {
		diff.DryRun = c.Bool("dry-run")
		return show(c, diff, printApplied)
	}
	if asks {
		harm := either(len(diff.Affected) > 0, "This harms live registrations. ", "")
		if err := ask(c, harm+"Make these changes?"); err != nil {
			return err
		}
	}
	done, err := server.Apply(c.Context, objects, options, diff.Plan)
	if err != nil {
		return explainLostAnswer(c, err)
	}
	warn(c, done.Warnings...)
	return show(c, done, printApplied)
}

func readObjects(stdin io.Reader, path string) (apitypes.Import, error) {
	text, err := importText(stdin, path)
	if err != nil {
		return apitypes.Import{}, err
	}
	var set object.Set
	err = yamlconf.Parse(text, &set, func(root *yamlconf.Field) {
		set.LoadSecrets(root, filepath.Dir(path))
		set.RefusePlaceholders(root)
		set.WithStandIns().ValidateAt(root)
	})
	objects := apitypes.Import(set)
	// A command that failed leaves nothing, "null" or a bare "sites:", and with --prune that would delete everything.
	if err == nil && countObjects(objects) == 0 && !explicitlyEmpty.Match(text) {
		err = errors.New("the file is empty; write {} for no objects at all")
	}
	return objects, err
}

func printDiff(out io.Writer, diff apitypes.Applied) {
	for _, change := range diff.Changes {
		fmt.Fprintln(out, diffMarks[change.Action], plain(change.Kind), plain(change.Name))
		for _, field := range change.Fields {
			fmt.Fprintln(out, "   ", plain(field))
		}
	}
	unlisted := diff.Changed() - len(diff.Changes)
	if unlisted > 0 {
		fmt.Fprintf(out, "... and %d more\n", unlisted)
	}
}

func printApplied(p page, done apitypes.Applied) {
	if done.Changed() == 0 {
		p.line("Nothing to change.")
		return
	}
	printImported(p, done.Imported)
	if done.DryRun {
		p.line(dryRunEnding)
	}
}
