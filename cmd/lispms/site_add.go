package main

import (
	"cmp"
	"errors"
	"fmt"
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
		usage: "add a site with a new key, and print its routers' configurations",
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
		usage: "print the configurations of a site's routers",
		help: "The server never tells a key, so it reads " + routerconfig.Secret + " unless --key-file is given.\n" +
			triedRouters +
			examples("lispms site config leaf-b", "lispms site config leaf-b --router ios --rloc 192.0.2.3 --rloc 192.0.2.13"),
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
	out, err := openRouterOutput(c, c.Args().First(), key.Secret)
	if err != nil {
		return err
	}
	key.Secret = out.secret
	site, err := store(key)
	if err != nil {
		return out.abandon(err)
	}
	key.Label = site.Keys[len(site.Keys)-1].Label
	configs, err := out.ask(server, site.Name)
	if err != nil {
		configs = out.withoutServer(site.Site)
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
	out, err := openRouterOutput(c, c.Args().First(), "")
	if err != nil {
		return err
	}
	configs, err := out.ask(server, c.Args().First())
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
