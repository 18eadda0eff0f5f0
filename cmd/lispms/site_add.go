package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/admin/routerconfig"
	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/object"
)

const (
	maxKeyFile   = 4096
	triedRouters = "The xtr and oor (Open Overlay Router) forms have been run against lispms; " +
		"ios (Cisco IOS) has not.\n\n"
)

func siteAddCommand() *cli.Command {
	return apiCommand{
		use:   "add SITE",
		usage: "add a site with a new key, and print its router's configuration",
		help: "The key is shown this once. With --nat the site gets a subscriber of its name in the same step.\n" +
			triedRouters + examples(
			"lispms site add leaf-b --prefix 203.0.113.0/24 --more-specifics",
			"lispms site add leaf-c --prefix 10.1.0.0/16 --instance 7 --router oor --rloc 192.0.2.3",
			"lispms site add leaf-d --prefix 2001:db8:d::/48 --rloc 192.0.2.4 --xtr-file leaf-d.yaml",
			"lispms site add home --prefix 198.51.100.0/25 --nat --rloc 10.0.0.2"),
		flags: slices.Concat(siteFlags(false), keyFlags(), routerFlags()),
		run:   addSite,
	}.build()
}

func siteConfigCommand() *cli.Command {
	return apiCommand{
		use:   "config SITE",
		usage: "print a site's router configuration",
		help: "The server never tells a key, so it reads " + routerconfig.Secret + " unless --key-file is given.\n" +
			triedRouters +
			examples("lispms site config leaf-b", "lispms site config leaf-b --router ios --rloc 192.0.2.3"),
		flags: append(routerFlags(), keyFileFlag()),
		run:   printSiteConfig,
	}.build()
}

func keyFileFlag() cli.Flag { return textFlag("key-file", "take the key from `FILE`") }

func keyFlags() []cli.Flag {
	return []cli.Flag{
		keyFileFlag(),
		textFlag("key-id", "give the key the ID `N`; stock routers need the default, 0"),
		textFlag("key-label", "call the key `LABEL`"),
	}
}

func routerFlags() []cli.Flag {
	return []cli.Flag{
		choiceFlag("router", "print the configuration for `KIND`", "xtr", "xtr", "oor", "ios"),
		textFlag("rloc", "write `ADDRESS` as the router's own"),
		switchFlag("nat", "the router may be behind a NAT, or on a changing address"),
		textFlag("map-server", "write `ADDRESS` as the Map-Server's, if routers reach it by another than this command"),
		textFlag("xtr-file",
			"write the configuration for lispms xtr to a new `FILE`, mode 0600, in place of printing it"),
	}
}

func addSite(c *cli.Context, server *client.Client) error {
	var site apitypes.Site
	if err := sites.edit(c, &site); err != nil {
		return err
	}
	return issueKey(c, server, "site", func(key object.Key) (apitypes.Site, error) {
		site.Keys = []object.Key{key}
		stored, err := server.CreateSite(c.Context, c.Args().First(), site, c.Bool("nat"))
		if err == nil && c.Bool("nat") && subscriberOf(stored) == "" {
			warn(c, "the server is too old for NAT traversal, and has made no subscriber")
		}
		return stored, err
	})
}

func subscriberOf(site apitypes.Site) string {
	return cmp.Or(site.Status, &apitypes.SiteStatus{}).Subscriber
}

// natChoice returns --nat, or nil if it was not given.
func natChoice(c *cli.Context) *bool {
	if !c.IsSet("nat") {
		return nil
	}
	return new(c.Bool("nat"))
}

type issuedKey struct {
	Site          apitypes.Site           `json:"site"`
	Key           object.Key              `json:"key"`
	RouterConfigs []apitypes.RouterConfig `json:"router_configs"`
}

// issueKey stores a new key and prints it in a router's configuration. The server never
// tells the key again, so each step that can fail comes before storing it, or has a fallback.
func issueKey(
	c *cli.Context,
	server *client.Client,
	what string,
	store func(object.Key) (apitypes.Site, error),
) (err error) {
	key := object.Key{Label: c.String("key-label"), Secret: client.NewSecret()}
	if key.ID, err = number(c, "key-id"); err != nil {
		return err
	}
	out, err := openRouterOutput(c, key.Secret)
	if err != nil {
		return err
	}
	key.Secret = out.secret
	site, err := store(key)
	if err != nil {
		return out.abandon(err)
	}
	key.Label = site.Keys[len(site.Keys)-1].Label
	warnOfTheRest(c, site.Warnings, apitypes.Texts(site.Review()))
	configs, err := server.RouterConfigs(c.Context, site.Name, c.String("map-server"), natChoice(c))
	if err != nil {
		configs = routerconfig.For(site.Site, c.String("map-server"), c.Bool("nat"))
	}
	if !c.Bool("json") {
		subscriber := either(subscriberOf(site) == "", "", ", with the subscriber "+subscriberOf(site))
		fmt.Fprintf(c.App.ErrWriter, "Added %s %s%s. The server will not tell the key (%s) again.\n",
			what, plain(site.Name), plain(subscriber), plain(key.Label))
	}
	filled := out.fill(configs)
	return errors.Join(out.write(filled), printIfJSON(c, issuedKey{site, key, filled}))
}

func printSiteConfig(c *cli.Context, server *client.Client) error {
	out, err := openRouterOutput(c, "")
	if err != nil {
		return err
	}
	configs, err := server.RouterConfigs(c.Context, c.Args().First(), c.String("map-server"), natChoice(c))
	if err != nil {
		return out.abandon(err)
	}
	filled := out.fill(configs)
	return errors.Join(out.write(filled), printIfJSON(c, filled))
}

func printIfJSON[T any](c *cli.Context, value T) error {
	if c.Bool("json") {
		return printJSON(c, value)
	}
	return nil
}

// routerOutput is where a router's configuration goes, and what is filled into it.
type routerOutput struct {
	c      *cli.Context
	secret object.Secret
	rloc   netip.Addr
	file   *os.File
}

func openRouterOutput(c *cli.Context, secret object.Secret) (out routerOutput, err error) {
	out = routerOutput{c: c, secret: secret}
	if out.rloc, err = address(c, "rloc"); err != nil {
		return out, err
	}
	if _, err = address(c, "map-server"); err != nil {
		return out, err
	}
	if c.IsSet("key-file") {
		if out.secret, err = readKey(c, "key-file"); err != nil {
			return out, err
		}
	}
	if c.IsSet("xtr-file") {
		if c.String("router") != "xtr" {
			return out, usageError(c, "--xtr-file is for --router xtr; redirect the output for another")
		}
		if out.file, err = os.OpenFile(c.String("xtr-file"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
			return out, fmt.Errorf("--xtr-file: %w; nothing was changed", err)
		}
	}
	return out, nil
}

func readKey(c *cli.Context, flag string) (object.Secret, error) {
	text, err := files.Read(c.String(flag), maxKeyFile)
	if err != nil {
		return "", usageError(c, "--%s: cannot read %s: %v", flag, c.String(flag), err)
	}
	line := strings.TrimSpace(string(text))
	if line == "" || strings.ContainsFunc(line, unicode.IsControl) {
		return "", usageError(c, "--%s: expected a key on one line", flag)
	}
	if err := object.Secret(line).CheckNotPlaceholder(); err != nil {
		return "", usageError(c, "--%s: %v", flag, err)
	}
	return object.Secret(line), nil
}

// abandon removes the file, which is still empty.
func (o routerOutput) abandon(cause error) error {
	if o.file == nil {
		return cause
	}
	return errors.Join(cause, o.file.Close(), os.Remove(o.file.Name()))
}

func (o routerOutput) fill(configs []routerconfig.Config) (filled []apitypes.RouterConfig) {
	for _, form := range configs {
		form.Text = form.Fill(string(o.secret), o.rloc)
		filled = append(filled, apitypes.RouterConfig(form))
	}
	return filled
}

func (o routerOutput) write(configs []apitypes.RouterConfig) (err error) {
	app := o.c.App
	i := slices.IndexFunc(configs, func(form apitypes.RouterConfig) bool { return form.Router == o.c.String("router") })
	if i < 0 {
		return fmt.Errorf("the server has no configuration for %s", o.c.String("router"))
	}
	form := configs[i]
	if o.file != nil {
		_, err = o.file.WriteString(form.Text)
		err = errors.Join(err, o.file.Close())
		if err == nil {
			advice := either(o.rloc.IsValid(), "", "; replace "+routerconfig.RLOC+" in it with the router's address")
			fmt.Fprintf(app.ErrWriter, "Wrote %s%s.\n", plain(o.file.Name()), advice)
			return nil
		}
		// The key cannot be had again, so the configuration is printed instead.
	}
	if o.c.Bool("json") {
		return err
	}
	fmt.Fprintf(app.ErrWriter, "This is for %s, and has %s against lispms. --router takes xtr, oor or ios.\n\n",
		plain(form.Title), either(form.Tried, "been tried", "not been tried"))
	_, printErr := fmt.Fprint(app.Writer, plainLines(form.Text))
	return errors.Join(err, printErr)
}
