package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

func jsonFlag() cli.Flag {
	return switchFlag("json", "print JSON")
}

func configFlag() cli.Flag {
	return &cli.StringFlag{
		Name:      "config",
		Aliases:   []string{"c"},
		Usage:     "read the configuration from `FILE`",
		TakesFile: true,
	}
}

func examples(lines ...string) string { return "Examples:\n  " + strings.Join(lines, "\n  ") }

// placeholderIn returns the word between backquotes in a flag's usage, which help shows as the flag's value.
func placeholderIn(usage string) string {
	_, rest, _ := strings.Cut(usage, "`")
	placeholder, _, _ := strings.Cut(rest, "`")
	return placeholder
}

// prepare makes all commands report wrong usage in the same way.
func prepare(commands []*cli.Command) {
	for _, command := range commands {
		command.OnUsageError = onUsageError
		command.HideHelpCommand = true // or an argument "help" would be taken for it
		if command.ArgsUsage == "" && len(command.Subcommands) == 0 {
			command.Before = refuseArguments
		}
		prepare(command.Subcommands)
	}
}

func refuseArguments(c *cli.Context) error {
	if c.Args().Present() {
		return usageError(c, "unexpected argument %q", c.Args().First())
	}
	return nil
}

func onUsageError(c *cli.Context, err error, _ bool) error { return usageError(c, "%v", err) }

func usageError(c *cli.Context, format string, args ...any) error {
	message := fmt.Sprintf(format, args...)
	return cli.Exit(fmt.Sprintf("%s\nRun \"%s --help\" for usage.", message, c.Command.HelpName), exitUsage)
}

func suggestion(commands []*cli.Command, name string) string {
	for _, command := range commands {
		if smetrics.JaroWinkler(strings.ToLower(name), command.Name, 0.7, 4) > 0.8 {
			return fmt.Sprintf("; did you mean %q?", command.Name)
		}
	}
	return ""
}

// flagsFirst moves a command's flags ahead of its arguments, because the
// library stops reading flags at the first argument. args[0] is the name of
// the program or command that commands belong to.
func flagsFirst(commands []*cli.Command, args []string) []string {
	if len(args) < 2 {
		return args
	}
	if args[0] != "xtr" { // which has a --config of its own
		args = sharedFlagsLast(commands, args)
	}
	i := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.HasName(args[1]) })
	if i < 0 {
		return args
	}
	command := commands[i]
	if len(command.Subcommands) > 0 {
		return slices.Concat(args[:1], flagsFirst(command.Subcommands, args[1:]))
	}
	flags := slices.Clone(args[:2])
	var arguments []string
	for rest := args[2:]; len(rest) > 0; rest = rest[1:] {
		word := rest[0]
		switch {
		case word == "--":
			return slices.Concat(flags, []string{"--"}, arguments, rest[1:])
		case word == "-" || !strings.HasPrefix(word, "-"):
			arguments = append(arguments, word)
		case word == "--help" || word == "-h":
			return []string{args[0], args[1], word} // the library would take an argument for a help topic
		case valueFlag(command.Flags, word) == nil:
			flags = append(flags, word)
		case len(rest) == 1:
			return append(flags, word) // the library reports the missing value
		default:
			flags = append(flags, word, rest[1])
			rest = rest[1:]
		}
	}
	return slices.Concat(flags, []string{"--"}, arguments)
}

// valueFlag returns the flag that word names, if that takes a value.
func valueFlag(flags []cli.Flag, word string) cli.DocGenerationFlag {
	if !strings.HasPrefix(word, "-") {
		return nil
	}
	for _, flag := range flags {
		documented, ok := flag.(cli.DocGenerationFlag)
		if ok && documented.TakesValue() && slices.Contains(flag.Names(), strings.TrimLeft(word, "-")) {
			return documented
		}
	}
	return nil
}

// sharedFlagsLast moves the flags that many commands share from before the name
// of a command to behind it.
func sharedFlagsLast(commands []*cli.Command, args []string) []string {
	for i := 1; i < len(args); i++ {
		name, _, joined := strings.Cut(args[i], "=")
		switch {
		case slices.ContainsFunc(commands, func(c *cli.Command) bool { return c.HasName(args[i]) }):
			return slices.Concat(args[:1], args[i:i+1], args[1:i], args[i+1:])
		case name == "--json":
		case valueFlag(connectionFlags(), name) == nil:
			return args
		case !joined:
			i++ // past the flag's value
		}
	}
	return args
}
