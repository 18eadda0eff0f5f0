package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/config"
	"github.com/lispms/lispms/internal/xtr/daemon"
	"github.com/lispms/lispms/internal/yamlconf"
)

func xtrCommand() *cli.Command {
	return &cli.Command{
		Name:      "xtr",
		Usage:     "run a tunnel router (Linux only)",
		UsageText: "lispms xtr --config FILE [FLAGS]\nlispms xtr cache [FLAGS]",
		Description: "It needs /dev/net/tun and CAP_NET_ADMIN, and CAP_NET_RAW for native forwarding.\n" +
			"SIGHUP reloads the file; SIGUSR2 upgrades to the binary on disk;\n" +
			"SIGTERM or SIGINT withdraws the site and removes the devices.\n\n" +
			examples("lispms xtr --config xtr.yaml --check", "sudo lispms xtr --config xtr.yaml", "lispms xtr cache"),
		Flags: append([]cli.Flag{
			configFlag(),
			switchFlag("check", "only check the file"),
		}, logFlags()...),
		Action: runXTR,
		Subcommands: []*cli.Command{{
			Name:        "cache",
			Usage:       "print the map-cache of a running router",
			Description: examples("lispms xtr cache", "lispms xtr cache --admin 127.0.0.1:8343 --json"),
			Flags: []cli.Flag{
				&cli.StringFlag{
					Name:  "admin",
					Value: config.DefaultAdmin,
					Usage: "ask the admin listener at `ADDRESS`",
				},
				jsonFlag(),
			},
			Action: showCache,
		}},
	}
}

func runXTR(c *cli.Context) error {
	if c.Args().Present() {
		return usageError(c, "unexpected argument %q%s",
			c.Args().First(), suggestion(c.Command.Subcommands, c.Args().First()))
	}
	path := c.String("config")
	if path == "" {
		return usageError(c, "--config: expected a file")
	}
	log, err := newLogger(c)
	if err != nil {
		return err
	}
	process, err := upgrade.Begin(log)
	if err != nil {
		return err
	}
	load := func() (*config.Settings, error) {
		settings, err := config.Load(path)
		if err == nil && !c.Bool("check") {
			logWarnings(log, settings.Warnings)
		}
		return settings, err
	}
	settings, err := load()
	if err != nil {
		return err
	}
	if upgrade.InTrial() {
		return endTrial(c, daemon.Trial(settings))
	}
	if c.Bool("check") {
		yamlconf.Locate(path, settings.Warnings)
		printWarnings(c, settings.Warnings)
		_, err = fmt.Fprintf(c.App.Writer, "%s is valid (prefixes: %d, Map-Servers: %d, devices: %d)\n",
			path, len(settings.Router.Database), settings.MapServerCount(), len(settings.Devices))
		return err
	}
	router, err := daemon.Start(settings, log)
	if err != nil {
		return err
	}
	process.Serving()
	for {
		select {
		case <-process.Reloads:
			_ = router.Reload(load) // it logs and counts the result
		case <-process.Upgrades:
			_ = process.Replace(c.Context, router) // likewise
		case err := <-router.Failed():
			return errors.Join(err, router.Close())
		case <-c.Done():
			return router.Close()
		}
	}
}

func showCache(c *cli.Context) error {
	// Under "xtr --config FILE cache" the user expects that file's listener.
	if c.IsSet("config") {
		return usageError(c, "cache reads no file; name the router with --admin")
	}
	address, ok := adminAddress(c.String("admin"))
	if !ok {
		return usageError(c, "--admin: expected an address such as %s, found %q",
			config.DefaultAdmin, c.String("admin"))
	}
	entries, err := daemon.FetchCache(c.Context, address)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, entries)
	}
	return printCache(c.App.Writer, entries)
}

// adminAddress takes host:port, an IP address alone, or the listener's URL.
func adminAddress(text string) (address string, ok bool) {
	address = strings.TrimSuffix(strings.TrimPrefix(text, "http://"), "/")
	addr, err := netip.ParseAddr(strings.Trim(address, "[]"))
	if err == nil {
		return netip.AddrPortFrom(addr, netip.MustParseAddrPort(config.DefaultAdmin).Port()).String(), true
	}
	_, port, _ := net.SplitHostPort(address)
	number, err := strconv.ParseUint(port, 10, 16)
	return address, err == nil && number != 0
}

func printCache(out io.Writer, entries []xtr.CacheEntry) error {
	if len(entries) == 0 {
		_, err := fmt.Fprintln(out, "The map-cache is empty.")
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "EID\tINSTANCE\tSOURCE\tVERSION\tEXPIRES\tLOCATOR\tPRIORITY\tWEIGHT\tSTATE")
	for _, entry := range entries {
		version := "-"
		if entry.Version != 0 {
			version = strconv.Itoa(int(entry.Version))
		}
		lead := fmt.Sprintf("%s\t%d\t%s\t%s\t%s",
			entry.EID, entry.Instance, entry.Source, version, time.Duration(entry.ExpiresIn)*time.Second)
		doubt := ""
		if entry.Doubt != "" {
			doubt = " (in doubt: " + entry.Doubt + ")"
		}
		if len(entry.Locators) == 0 {
			fmt.Fprintf(table, "%s\t-\t-\t-\t%s\n", lead, entry.Action+doubt)
		}
		for _, locator := range entry.Locators {
			fmt.Fprintf(table, "%s\t%s\t%d\t%d\t%s\n",
				lead, locator.RLOC, locator.Priority, locator.Weight, locatorState(locator)+doubt)
			doubt = ""
			lead = "\t\t\t\t"
		}
	}
	return table.Flush()
}

func locatorState(locator xtr.CacheLocator) string {
	state := "down"
	if locator.Up {
		state = "up"
	}
	if locator.GPE {
		state += ", GPE"
	}
	if locator.MTU != 0 {
		state += fmt.Sprintf(", MTU %d", locator.MTU)
	}
	return state
}
