package main

import (
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/config"
	"github.com/lispms/lispms/internal/node"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run the Map-Server, Map-Resolver and relay",
		Description: "Without --config it serves the defaults, which allow no site and no subscriber.\n" +
			"SIGHUP reloads the file; SIGTERM or SIGINT stops the server.\n\n" +
			examples("lispms serve", "lispms serve --config lispms.yaml --log-format json"),
		Flags:  append([]cli.Flag{configFlag()}, logFlags()...),
		Action: serve,
	}
}

func serve(c *cli.Context) error {
	log, err := newLogger(c)
	if err != nil {
		return err
	}
	load := func() (*config.Server, error) { return config.Default(), nil }
	if c.IsSet("config") {
		if c.String("config") == "" {
			return usageError(c, "--config: expected a file")
		}
		load = func() (*config.Server, error) { return config.Load(c.String("config")) }
	}
	// Before the start, or an early SIGHUP would end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)

	cfg, err := load()
	if err != nil {
		return err
	}
	server, err := node.Start(cfg, node.Options{Log: log})
	if err != nil {
		return err
	}
	for {
		select {
		case <-hangups:
			_ = server.Reload(load) // it logs and counts the result
		case <-c.Done():
			return server.Close()
		}
	}
}

func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log at `LEVEL` and above: debug, info, warn or error"},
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
