package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/tool/demo"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "watch a first packet get lost, then delivered",
		Description: "Starts the server and two tunnel routers on 127.0.0.1, and sends one flow without\n" +
			"assisted forwarding and one with it. It needs no root and leaves nothing behind.\n" +
			"With --keep it runs a small provider instead, for you to explore in the console.\n\n" +
			examples("lispms demo", "lispms demo --json", "lispms demo --keep"),
		Flags: []cli.Flag{
			jsonFlag(),
			switchFlag("keep", "stay up with customers and traffic, until interrupted"),
		},
		Action: runDemo,
	}
}

func runDemo(c *cli.Context) error {
	if c.Bool("keep") {
		return keepDemo(c)
	}
	report, err := demo.Run(c.Context, demoLog(c, slog.LevelWarn))
	if err != nil {
		return err
	}
	if c.Bool("json") {
		err = printJSON(c, report)
	} else {
		err = printDemo(c.App.Writer, report)
	}
	if slices.ContainsFunc(report.Flows, func(flow demo.Flow) bool { return flow.Assisted && flow.Lost > 0 }) {
		return errors.New("the assisted flow lost packets")
	}
	return err
}

func demoLog(c *cli.Context, level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: level}))
}

func keepDemo(c *cli.Context) error {
	// The refusals are staged, so their warnings would only bury the link.
	return demo.Keep(c.Context, demoLog(c, slog.LevelError), func(access demo.Access) error {
		if c.Bool("json") {
			return printJSON(c, access)
		}
		table := tabwriter.NewWriter(c.App.Writer, 0, 0, 2, ' ', 0)
		fmt.Fprint(table, "A small provider is running on loopback, with traffic and a few customers in trouble.\n\n")
		fmt.Fprintf(table, "Console\t%s\nToken\t%s\n", access.Console, access.Token)
		fmt.Fprintf(table, "Server\t%s, relay at %s\nData folder\t%s\n", access.Resolver, access.Relay, access.DataDir)
		fmt.Fprint(table, "\nPress Ctrl-C to stop it. Nothing is left behind.\n")
		return table.Flush()
	})
}

func printDemo(out io.Writer, report *demo.Report) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Server\t%s\trelay at %s\n", report.Resolver, report.Relay)
	fmt.Fprintf(table, "ETR\t%s\tregistered %s\n", report.ETR, report.Registered)
	fmt.Fprintf(table, "ITR\t%s\tsends from %s to %s, each flow from an empty map-cache\n",
		report.ITR, report.Source, report.Destination)
	for _, flow := range report.Flows {
		title := "Without"
		onMiss := "cache miss: dropped, Map-Request sent"
		if flow.Assisted {
			title = "With"
			onMiss = "cache miss: sent to the relay"
		}
		fmt.Fprintf(table, "\n%s assisted forwarding: %d delivered, %d lost\n", title, flow.Delivered, flow.Lost)
		for _, packet := range flow.Packets {
			fate := "lost"
			if packet.Delivered {
				fate = "delivered"
			}
			note := "cache hit"
			if packet.CacheMiss {
				note = onMiss
			}
			fmt.Fprintf(table, "  packet %d\t%-19s\t%s\t%s\n",
				packet.Number, strings.Join(packet.Path, " -> "), fate, note)
		}
	}
	return table.Flush()
}
