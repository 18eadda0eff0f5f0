package main

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/lisp"
)

const connectionCategory = "Finding the server:"

func connectionFlags() []cli.Flag {
	flag := func(name, usage string) cli.Flag {
		return &cli.StringFlag{Name: name, Usage: usage, Category: connectionCategory, TakesFile: name != "server"}
	}
	return []cli.Flag{
		flag("server", "ask the admin listener at `URL` (or set "+client.ServerVariable+")"),
		flag("token-file", "read the token from `FILE` (or set "+client.TokenVariable+" to the token)"),
		flag("data-dir", "take both from the server's `FOLDER` (default: ./lispms-data, then /var/lib/lispms)"),
		&cli.StringFlag{
			Name:      "config",
			Aliases:   []string{"c"},
			Usage:     "take that folder from the server's `FILE`",
			Category:  connectionCategory,
			TakesFile: true,
		},
		flag("ca-file", "trust the certificates in `FILE` (or set LISPMS_CA_FILE)"),
		&cli.DurationFlag{
			Name:     "timeout",
			Value:    10 * time.Second,
			Usage:    "wait up to `DURATION` for each answer",
			Category: connectionCategory,
		},
	}
}

// slowTimeout is longer than the time that the server gives a request.
const slowTimeout = 90 * time.Second

func slowConnectionFlags() []cli.Flag {
	flags := connectionFlags()
	for _, flag := range flags {
		timeout, ok := flag.(*cli.DurationFlag)
		if ok {
			timeout.Value = slowTimeout
		}
	}
	return flags
}

// clientOptions reads the connection flags. --config stands for the data folder that its file names.
func clientOptions(flag func(name string) string, timeout time.Duration) (client.Options, error) {
	opts := client.Options{
		Server:    flag("server"),
		TokenFile: flag("token-file"),
		DataDir:   flag("data-dir"),
		CAFile:    cmp.Or(flag("ca-file"), os.Getenv("LISPMS_CA_FILE")),
		Getenv:    os.Getenv,
		Timeout:   timeout,
	}
	if opts.DataDir == "" && flag("config") != "" {
		cfg, err := config.Load(flag("config"))
		if err != nil {
			return opts, err
		}
		opts.DataDir = cfg.DataDir
	}
	return opts, nil
}

func newClient(flag func(name string) string, timeout time.Duration) (*client.Client, error) {
	opts, err := clientOptions(flag, timeout)
	if err != nil {
		return nil, err
	}
	return client.New(opts)
}

// apiCommand describes a command that calls the API.
type apiCommand struct {
	// use is the name and the arguments. One in brackets is optional.
	use, usage, help string
	flags            []cli.Flag
	// slow gives it the timeout of an import.
	slow bool
	run  func(*cli.Context, *client.Client) error
}

func (r apiCommand) build() *cli.Command {
	name, arguments, _ := strings.Cut(r.use, " ")
	connection := connectionFlags()
	if r.slow {
		connection = slowConnectionFlags()
	}
	return &cli.Command{
		Name: name, ArgsUsage: arguments, Usage: r.usage, Description: r.help,
		Flags: slices.Concat(r.flags, writeFlagsOf(name), []cli.Flag{jsonFlag()}, connection),
		Action: func(c *cli.Context) error {
			most := len(strings.Fields(arguments))
			least := most - strings.Count(arguments, "[")
			if c.NArg() > most {
				return usageError(c, "unexpected argument %q", c.Args().Get(most))
			}
			if c.NArg() < least || slices.Contains(c.Args().Slice(), "") {
				return usageError(c, "expected %s", arguments)
			}
			if c.Duration("timeout") <= 0 {
				return usageError(c, "--timeout: expected a duration above zero, such as 3s")
			}
			server, err := newClient(c.String, c.Duration("timeout"))
			if err != nil {
				return err
			}
			return runWithPreview(c, server, r.run)
		},
	}
}

// group makes a command of subcommands. Its help has the first example of each.
func group(name, usage string, members ...*cli.Command) *cli.Command {
	firsts := each(members, func(member *cli.Command) string {
		_, rest, _ := strings.Cut(member.Description, examples())
		first, _, _ := strings.Cut(rest, "\n")
		return first
	})
	action := func(c *cli.Context) error {
		word := c.Args().First()
		if word != "" {
			return usageError(c, "unknown command %q%s", word, suggestion(members, word))
		}
		return cli.ShowSubcommandHelp(c)
	}
	return &cli.Command{
		Name:        name,
		Usage:       usage,
		Description: examples(firsts...),
		Subcommands: members,
		Action:      action,
	}
}

func textFlag(name, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Usage: usage, TakesFile: strings.Contains(usage, "`FILE`")}
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

// choiceFlag takes one of some words, in any case. Its usage lists them, where
// completion finds them.
func choiceFlag(name, usage, preset string, options ...string) cli.Flag {
	check := func(c *cli.Context, value string) error {
		if !slices.Contains(options, strings.ToLower(value)) {
			return usageError(c, "--%s: expected one of %s, found %q", name, commas(options), value)
		}
		return c.Set(name, strings.ToLower(value))
	}
	return &cli.StringFlag{Name: name, Value: preset, Usage: usage + choicesMark + commas(options), Action: check}
}

const choicesMark = ", one of: "

func limitFlag(preset string) cli.Flag {
	return &cli.StringFlag{
		Name:        "limit",
		Value:       preset,
		DefaultText: cmp.Or(preset, "all"),
		Usage:       "print at most `N`; 0 is all",
	}
}

func instanceFlag() cli.Flag {
	return &cli.StringFlag{
		Name:    "instance",
		Aliases: []string{"i"},
		Usage:   "use instance `N`; the same as writing [N] before an EID",
	}
}

// number reads a text flag, since the library's number flags read 010 as octal.
func number(c *cli.Context, name string) (int, error) {
	n, err := parseNumber(c, name, cmp.Or(c.String(name), "0"))
	return int(n), err
}

func parseNumber(c *cli.Context, name, text string) (uint32, error) {
	n, err := strconv.ParseUint(strings.ReplaceAll(strings.TrimSpace(text), "_", ""), 10, 32)
	if err != nil {
		return 0, usageError(c, "--%s: expected a number from 0 to 4294967295, found %q", name, text)
	}
	return uint32(n), nil
}

// parseEID reads an EID together with --instance.
func parseEID(c *cli.Context, text string) (lisp.EID, error) {
	eid, err := lisp.ParseEID(text)
	if err != nil {
		return eid, usageError(c, "%v", err)
	}
	warnOfHostBits(c, text)
	if !c.IsSet("instance") {
		return eid, nil
	}
	instance, err := parseNumber(c, "instance", c.String("instance"))
	if err == nil && strings.HasPrefix(text, "[") && eid.Instance() != instance {
		err = usageError(c, "--instance is %d, but the EID is in instance %d", instance, eid.Instance())
	}
	return eid.WithInstance(instance), err
}

// address reads a flag that holds an IP address. It is not valid if the flag is empty.
func address(c *cli.Context, name string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.Trim(c.String(name), "[]"))
	if c.String(name) != "" && (err != nil || addr.Zone() != "") {
		return addr, usageError(c, "--%s: expected an IP address, found %q", name, c.String(name))
	}
	return addr.Unmap(), nil
}
