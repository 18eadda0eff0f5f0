package main

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/yamlconf"
)

// printedKey is where the app keeps the warnings that it has printed.
const printedKey = "warnings"

// warn prints to standard error, so that --json stays readable. It says nothing twice, although the
// command, a dry run and the write may each find the same, and the server puts a field's path before it.
func warn(c *cli.Context, warnings ...string) {
	for _, warning := range warnings {
		printed, _ := c.App.Metadata[printedKey].([]string)
		repeats := func(earlier string) bool { return warning == earlier || strings.HasSuffix(warning, ": "+earlier) }
		if slices.ContainsFunc(printed, repeats) {
			continue
		}
		c.App.Metadata[printedKey] = append(printed, warning)
		fmt.Fprintln(c.App.ErrWriter, "warning:", plain(warning))
	}
}

func warnOfHostBits(c *cli.Context, prefixes ...string) { warn(c, object.HostBits(prefixes...)...) }

// warnOfTheRest prints the server's warnings, less those that the command has found and printed by itself.
func warnOfTheRest(c *cli.Context, warnings, printed []string) {
	for _, warning := range warnings {
		if !slices.Contains(printed, warning) {
			warn(c, warning)
		}
	}
}

// printWarnings prints those of a file, each behind its file and line.
func printWarnings(c *cli.Context, warnings []yamlconf.Problem) {
	for _, warning := range warnings {
		warning.Message = "warning: " + warning.Message
		fmt.Fprintln(c.App.ErrWriter, warning)
	}
}

func logWarnings(log *slog.Logger, warnings []yamlconf.Problem) {
	if upgrade.InTrial() {
		return // what a trial prints is taken for the cause of its failure
	}
	for _, warning := range warnings {
		log.Warn("the configuration may not say what was meant", "key", warning.Key, "warning", warning.Message)
	}
}
