package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// repeatedFlags warns of each flag that takes one value but is given different ones. The last counts, and
// that is no error, since scripts override a default that way. args is as flagsFirst returns it.
func repeatedFlags(commands []*cli.Command, args []string) (warnings []string) {
	command := &cli.Command{Subcommands: commands}
	values := map[string]string{}
	for rest := args[1:]; len(rest) > 0 && rest[0] != "--"; rest = rest[1:] {
		sub := command.Command(rest[0])
		if sub != nil {
			command = sub
			clear(values)
			continue
		}
		spelling, value, joined := strings.Cut(rest[0], "=")
		flag := valueFlag(command.Flags, spelling)
		if flag == nil {
			continue
		}
		if !joined && len(rest) > 1 {
			rest = rest[1:]
			value = rest[0]
		}
		name := flag.Names()[0]
		earlier, seen := values[name]
		values[name] = value
		warning := fmt.Sprintf("--%s takes one value but was given several; only the last counts", name)
		if seen && earlier != value && !takesSeveral(flag) && !slices.Contains(warnings, warning) {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

func takesSeveral(flag cli.Flag) bool {
	list, ok := flag.(cli.DocGenerationSliceFlag)
	return ok && list.IsSliceFlag()
}
