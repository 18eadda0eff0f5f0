package main

import (
	"log/slog"
	"net/netip"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/ms/node"
	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run the Map-Server, Map-Resolver and relay",
		Description: "Without --config it serves the defaults, which allow no site and no subscriber " +
			"until you add them.\n" +
			"SIGHUP reloads the file; SIGUSR2 upgrades to the binary on disk; SIGTERM or SIGINT stops the server.\n\n" +
			examples(
				"lispms serve",
				"lispms serve --listen 127.0.0.1",
				"lispms serve --config lispms.yaml --log-format json",
			),
		Flags: append([]cli.Flag{
			configFlag(),
			textFlag("listen", "take LISP traffic on `ADDRESS` only, in place of listen.control and listen.relay"),
		}, logFlags()...),
		Action: serve,
	}
}

func serve(c *cli.Context) error {
	log, err := newLogger(c)
	if err != nil {
		return err
	}
	if c.IsSet("config") && c.String("config") == "" {
		return usageError(c, "--config: expected a file")
	}
	only, err := address(c, "listen")
	if err != nil {
		return err
	}
	load := func() (*config.Server, error) { return loadServerConfig(c, only, log) }
	process, err := upgrade.Begin(log)
	if err != nil {
		return err
	}
	cfg, err := load()
	if err != nil {
		return err
	}
	if upgrade.InTrial() {
		return endTrial(c, node.Trial(cfg))
	}
	server, err := node.Start(cfg, node.Options{Log: log, Version: buildVersion()})
	if err != nil {
		return err
	}
	process.Serving()
	for {
		select {
		case <-process.Reloads:
			_ = server.Reload(load) // it logs and counts the result
		case <-process.Upgrades:
			server.UpgradeRefused(process.Replace(c.Context, server))
		case <-c.Done():
			return server.Close()
		}
	}
}

// loadServerConfig reads --config, or takes the defaults. A valid address replaces the LISP listeners.
func loadServerConfig(c *cli.Context, only netip.Addr, log *slog.Logger) (cfg *config.Server, err error) {
	cfg = config.Default()
	if c.IsSet("config") {
		var warnings yamlconf.Problems
		if cfg, warnings, err = config.LoadWithWarnings(c.String("config")); err != nil {
			return nil, err
		}
		logWarnings(log, warnings)
	}
	if only.IsValid() {
		cfg.Listen.Control = []string{netip.AddrPortFrom(only, lisp.ControlPort).String()}
		cfg.Listen.Relay = []string{netip.AddrPortFrom(only, lisp.DataPort).String()}
	}
	return cfg, nil
}

func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{
			Name:  "log-level",
			Value: "info",
			Usage: "log at `LEVEL` and above: debug, info, warn or error",
		},
		&cli.StringFlag{Name: "log-format", Value: "text", Usage: "log in `FORMAT`: text or json"},
	}
}

func newLogger(c *cli.Context) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return nil, usageError(c, "--log-level: expected debug, info, warn or error, found %q", c.String("log-level"))
	}
	options := &slog.HandlerOptions{Level: level}
	switch strings.ToLower(c.String("log-format")) {
	case "text":
		return slog.New(slog.NewTextHandler(c.App.ErrWriter, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(c.App.ErrWriter, options)), nil
	}
	return nil, usageError(c, "--log-format: expected text or json, found %q", c.String("log-format"))
}
