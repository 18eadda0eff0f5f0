package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/tool/bench"
	"github.com/lispms/lispms/internal/tool/lig"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:      "bench",
		Usage:     "put a measured load on a server of your own, and check every answer",
		ArgsUsage: "register|refresh|resolve|forward|first-packet",
		Description: "It registers its own prefixes, which stay for an hour. " +
			"Use a server that is set aside for it.\n\n" + examples(
			"lispms bench --target 192.0.2.1 --secret-file bench.key --print-config > bench.yaml",
			"lispms bench resolve --target 192.0.2.1 --secret-file bench.key --prefixes 1000000",
			"lispms bench first-packet --target 127.0.0.1 --source 127.0.0.2 --secret-file bench.key --rate 20000 --json",
		),
		// Numbers are string flags, since the library's number flags read 010 as octal.
		Flags: []cli.Flag{
			&cli.StringFlag{
				Name:  "target",
				Usage: "load the server at `ADDRESS`, with an optional control port (required)",
			},
			&cli.StringFlag{Name: "secret-file", Usage: "read the site's key from `FILE` (required)", TakesFile: true},
			switchFlag("print-config", "print the configuration that the server needs, and send nothing"),
			&cli.StringFlag{Name: "relay-port", Value: "4341", Usage: "the target's relay is on `PORT`"},
			&cli.StringFlag{
				Name:        "source",
				Usage:       "send from, and register, this host's `ADDRESS`",
				DefaultText: "by the route to the target",
			},
			&cli.StringFlag{
				Name:  "eid-space",
				Value: "10.0.0.0/8",
				Usage: "spread the prefixes over this IPv4 or IPv6 `PREFIX`",
			},
			&cli.StringFlag{Name: "prefixes", Value: "100000", Usage: "use `N` prefixes"},
			&cli.StringFlag{Name: "length", Usage: "give them `N` bits", DefaultText: "28, or 56 in IPv6"},
			&cli.StringFlag{Name: "xdp", Usage: "send and receive by AF_XDP on `INTERFACE`, which needs root"},
			switchFlag("registered", "do not register first: an earlier run has"),
			&cli.StringFlag{Name: "flows", Usage: "keep to `N` destinations", DefaultText: "all prefixes"},
			&cli.StringFlag{Name: "size", Value: "64", Usage: "send inner packets of `BYTES`"},
			&cli.StringFlag{
				Name:        "window",
				Usage:       "keep `N` messages in flight",
				DefaultText: "512, or 32 Map-Registers",
			},
			&cli.StringFlag{Name: "rate", Usage: "send `N` messages a second, in place of a window"},
			&cli.DurationFlag{Name: "duration", Value: 10 * time.Second, Usage: "stop after `DURATION`"},
			&cli.DurationFlag{
				Name:  "timeout",
				Value: 2 * time.Second,
				Usage: "count a message as lost after `DURATION`",
			},
			jsonFlag(),
		},
		Action: runBench,
	}
}

func runBench(c *cli.Context) error {
	o, err := benchOptions(c)
	if err != nil {
		return err
	}
	if c.Bool("print-config") {
		return printBenchConfig(c, o)
	}
	if c.NArg() != 1 || !slices.Contains(bench.Kinds, o.Kind) {
		return usageError(c, "expected one of %s", c.Command.ArgsUsage)
	}
	if o.Secret, err = object.ReadSecret(c.String("secret-file")); err != nil {
		return usageError(c, "--secret-file: %v", err)
	}
	o.Progress = func(r bench.Result) {
		fmt.Fprintf(c.App.ErrWriter, "%s %3.0f s: %d answered, %.0f/s, %d lost, %d wrong\n",
			r.Kind, r.Seconds, r.Answered, r.PerSecond, r.Lost, r.Wrong)
	}
	result, err := bench.Run(c.Context, o)
	if err != nil {
		return err
	}
	if err := show(c, result, printBenchResult); err != nil {
		return err
	}
	if result.Wrong > 0 {
		return fmt.Errorf("%d answers were wrong; the first: %s", result.Wrong, result.FirstWrong)
	}
	return nil
}

func printBenchConfig(c *cli.Context, o bench.Options) error {
	secretFile, err := filepath.Abs(c.String("secret-file"))
	if err != nil {
		return err
	}
	text, err := bench.ServerConfig(o, secretFile)
	if err != nil {
		return err
	}
	fmt.Fprint(c.App.Writer, text)
	return nil
}

func benchOptions(c *cli.Context) (o bench.Options, err error) {
	o = bench.Options{
		Kind:       bench.Kind(c.Args().First()),
		Registered: c.Bool("registered"),
		Interface:  c.String("xdp"),
		Duration:   c.Duration("duration"),
		Timeout:    c.Duration("timeout"),
	}
	switch {
	case c.String("target") == "" || c.String("secret-file") == "":
		return o, usageError(c, "--target and --secret-file are required")
	case c.IsSet("rate") && c.IsSet("window"):
		return o, usageError(c, "give --rate or --window, not both")
	case o.Duration <= 0 || o.Duration > bench.MaxDuration:
		return o, usageError(c, "--duration: expected one above zero, up to %v", bench.MaxDuration)
	case o.Timeout <= 0 || o.Timeout > time.Minute:
		return o, usageError(c, "--timeout: expected a duration above zero, up to 1m")
	}
	var relayPort, prefixes, length int
	numbers := []boundedNumber{
		{"relay-port", &relayPort, 1, 65535},
		{"prefixes", &prefixes, 1, bench.MaxPrefixes},
		{"length", &length, 1, 64},
		{"flows", &o.Flows, 1, bench.MaxPrefixes},
		{"size", &o.PacketSize, bench.MinPacketSize, bench.MaxPacketSize},
		{"window", &o.Window, 1, bench.MaxWindow},
		{"rate", &o.Rate, 1, 100_000_000},
	}
	for _, n := range numbers {
		if err := n.read(c); err != nil {
			return o, err
		}
	}
	if o.Control, err = lig.ParseResolver(c.String("target")); err != nil {
		return o, usageError(c, "--target: %v", err)
	}
	if !ippacket.SafeTarget(o.Control.Addr(), true) {
		return o, usageError(c, "--target: expected the unicast address of one server, found %s", o.Control.Addr())
	}
	o.Relay = netip.AddrPortFrom(o.Control.Addr(), uint16(relayPort))
	if o.Source, err = benchSource(c, o.Control.Addr()); err != nil {
		return o, err
	}
	space, err := netip.ParsePrefix(c.String("eid-space"))
	if err != nil {
		return o, usageError(c, "--eid-space: expected an IPv4 or IPv6 prefix, found %q", c.String("eid-space"))
	}
	warnOfHostBits(c, c.String("eid-space"))
	if o.Table, err = bench.NewTable(space, length, prefixes); err != nil {
		return o, usageError(c, "%v", err)
	}
	return o, nil
}

// boundedNumber is a flag whose value must lie between least and most.
type boundedNumber struct {
	flag        string
	value       *int
	least, most int
}

// read leaves the value alone if the flag is not given and has no default.
func (n boundedNumber) read(c *cli.Context) error {
	text := c.String(n.flag)
	if text == "" && !c.IsSet(n.flag) {
		return nil
	}
	value, err := strconv.Atoi(text)
	if err != nil || value < n.least || value > n.most {
		return usageError(c, "--%s: expected a number from %d to %d, found %q", n.flag, n.least, n.most, text)
	}
	*n.value = value
	return nil
}

// benchSource returns the zero address if --source is not given.
func benchSource(c *cli.Context, target netip.Addr) (netip.Addr, error) {
	text := c.String("source")
	if text == "" {
		return netip.Addr{}, nil
	}
	source, err := netip.ParseAddr(text)
	if err != nil || source.Is4() != target.Is4() || !ippacket.SafeTarget(source, true) {
		return source, usageError(c, "--source: expected a unicast address of the target's family, found %q", text)
	}
	return source, nil
}

func printBenchResult(p page, r bench.Result) {
	p.fieldf("Load", "%s for %.1f s", r.Kind, r.Seconds)
	p.fieldf("Answered", "%d of %d, %.0f a second", r.Answered, r.Sent, r.PerSecond)
	if r.Prefixes > 0 {
		p.fieldf("Prefixes", "%d, %.0f a second", r.Prefixes, r.PrefixesPerSecond)
	}
	p.fieldf("Lost", "%d (%.3f%%)", r.Lost, r.LossPercent)
	p.field("Wrong", decimal(r.Wrong))
	p.field("Stray", decimal(r.Stray))
	p.fieldf("Latency", "p50 %.3f ms, p99 %.3f ms, p99.9 %.3f ms", r.P50/1000, r.P99/1000, r.P999/1000)
}
