package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

func siteKeyCommand() *cli.Command {
	return group("key", "rotate a site's keys",
		apiCommand{
			use:   "list SITE",
			usage: "list the keys, and which are in use",
			help:  examples("lispms site key list leaf-b"),
			run:   listKeys,
		}.build(),
		apiCommand{
			use:   "add SITE",
			usage: "generate one more key, and print a router configuration with it",
			help: "The other keys stay valid until they are removed.\n\n" +
				examples("lispms site key add leaf-b", "lispms site key add leaf-b --key-label spring --router ios"),
			flags: slices.Concat(keyFlags(), routerFlags()),
			run:   addKey,
		}.build(),
		apiCommand{
			use:   "remove SITE LABEL",
			usage: "remove a key that no router uses any more",
			help:  examples("lispms site key remove leaf-b key-1", "lispms site key remove leaf-b key-1 --force"),
			flags: []cli.Flag{switchFlag("force", "remove it even if routers still register with it")},
			run:   removeKey,
		}.build())
}

type keyStatus struct {
	Label string `json:"label"`
	ID    int    `json:"id"`
	InUse bool   `json:"in_use"`
}

var keyTable = table[keyStatus]{
	header: "LABEL  ID  IN USE",
	rows: func(p page, key keyStatus) {
		p.row(key.Label, decimal(key.ID), yesNo(key.InUse))
	},
}

func keysOf(site apitypes.Site) (keys []keyStatus) {
	for _, key := range site.Keys {
		inUse := site.Status != nil && slices.Contains(site.Status.KeysInUse, key.Label)
		keys = append(keys, keyStatus{Label: key.Label, ID: key.ID, InUse: inUse})
	}
	return keys
}

func listKeys(c *cli.Context, server *client.Client) error {
	site, err := server.Site(c.Args().First()).Get(c.Context)
	if err != nil {
		return err
	}
	return show(c, keysOf(site), func(p page, keys []keyStatus) {
		keyTable.printHeader(p)
		for _, key := range keys {
			keyTable.rows(p, key)
		}
	})
}

func addKey(c *cli.Context, server *client.Client) error {
	return issueKey(c, server, "a key to site", func(key object.Key) (apitypes.Site, error) {
		return server.AddKey(c.Context, c.Args().First(), key)
	})
}

func removeKey(c *cli.Context, server *client.Client) error {
	site, err := server.RemoveKey(c.Context, c.Args().First(), c.Args().Get(1), c.Bool("force"))
	if err != nil {
		return err
	}
	return confirm(c, site, "Removed", c.Args().Get(1)+" from site "+site.Name)
}
