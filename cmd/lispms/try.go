package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/tool/try"
	"github.com/lispms/lispms/internal/xtr/config"
)

func tryCommand() *cli.Command {
	return &cli.Command{
		Name:      "try",
		Usage:     "register a site and relay a packet to it, on loopback and without root",
		ArgsUsage: "FILE",
		Description: "FILE is the site's router configuration, from \"lispms site add --xtr-file\".\n" +
			"The server must leave port 4341 of the site's address free.\n\n" + examples(
			"lispms serve --listen 127.0.0.1",
			"lispms site add leaf-b --prefix 203.0.113.0/24 --rloc 127.0.0.2 --xtr-file leaf-b.yaml",
			"lispms subscriber add leaf-a --rloc 127.0.0.3",
			"lispms try leaf-b.yaml"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "from", Value: "127.0.0.3", Usage: "send as the subscriber's ITR at `ADDRESS`"},
			textFlag("source", "give the packet the inner source `ADDRESS` (default: 198.51.100.1 or 2001:db8:a::1)"),
			&cli.DurationFlag{
				Name:  "stay",
				Value: time.Hour,
				Usage: "stay registered for `DURATION`, or until stopped",
			},
			&cli.DurationFlag{Name: "timeout", Value: 3 * time.Second, Usage: "wait up to `DURATION` for each answer"},
			&cli.StringFlag{
				Name:      "data-dir",
				Usage:     "find the console's address in the server's `FOLDER`",
				TakesFile: true,
			},
			switchFlag("show-token", "print the token that signs in to the console"),
			jsonFlag(),
		},
		Action: runTrial,
	}
}

func trialOptions(c *cli.Context) (opts try.Options, err error) {
	if c.NArg() != 1 {
		return opts, usageError(c, "expected one file, from \"lispms site add --xtr-file\"")
	}
	opts.Patience = c.Duration("timeout")
	if opts.Patience <= 0 {
		return opts, usageError(c, "--timeout: expected a duration above zero, such as 3s")
	}
	if opts.From, err = address(c, "from"); err != nil {
		return opts, err
	}
	if opts.Source, err = address(c, "source"); err != nil {
		return opts, err
	}
	settings, err := config.Load(c.Args().First())
	if err == nil {
		opts.Site = settings.Router
	}
	return opts, err
}

func runTrial(c *cli.Context) error {
	opts, err := trialOptions(c)
	if err != nil {
		return err
	}
	trial, err := try.Open(opts)
	if err != nil {
		return err
	}
	defer trial.Close()
	failure := trial.Run(c.Context)
	if err := show(c, trial.Report, printTrial); err != nil {
		return err
	}
	switch {
	case errors.Is(failure, try.ErrNotRegistered):
		return fmt.Errorf("%w\nIf it runs at %s, \"lispms site show NAME\" and \"lispms status\" say why",
			failure, trial.MapServer)
	case failure != nil:
		return fmt.Errorf("%w\nTo see why: lispms explain --from %s --source %s --to %s --instance %d",
			failure, trial.ITR, trial.Source, trial.Destination, trial.Instance)
	}
	printConsole(c)
	stay := c.Duration("stay")
	if stay > 0 {
		fmt.Fprintf(c.App.ErrWriter, "The site stays registered for %s; Ctrl-C withdraws it.\n", stay)
		trial.Stay(c.Context, stay)
	}
	return nil
}

func printTrial(p page, r try.Report) {
	if r.Registered {
		p.row("registered", fmt.Sprintf("%s at ETR %s, acknowledged by %s", r.Prefix, r.ETR, r.MapServer))
	}
	if r.Delivered {
		path := fmt.Sprintf("ITR %s -> relay %s -> ETR %s", r.ITR, r.Relay.Addr(), r.ETR)
		p.row("delivered", fmt.Sprintf("first packet to %s: %s", r.Destination, path))
		if r.Learned {
			p.row("learned", "the relay sent the ITR the mapping, so later packets would go direct")
		} else {
			p.row("no reply", "no Unsolicited Map-Reply came to port 4343; see the subscriber's reply port")
		}
	}
}

func printConsole(c *cli.Context) {
	// The environment is left out, since it may name a server on another host.
	access, err := client.Find(client.Options{DataDir: c.String("data-dir"), Getenv: func(string) string { return "" }})
	if err != nil {
		fmt.Fprintln(c.App.ErrWriter, "\nThe console's address is unknown; --data-dir names the server's folder.")
		return
	}
	token := either(c.Bool("show-token"), access.Token, "in "+access.TokenSource)
	fmt.Fprintf(c.App.ErrWriter, "\nSee it in the console at %s/ and sign in with the token %s\n",
		plain(access.URL), plain(token))
}
