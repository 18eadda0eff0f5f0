package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

func subscriptionCommand() *cli.Command {
	return group("subscription", "show the routers that are told when a mapping changes",
		apiCommand{
			use:   "list [SUBSCRIBER]",
			usage: "list all subscriptions, or those of a subscriber",
			help:  examples("lispms subscription list", "lispms subscription list leaf-a --json"),
			flags: []cli.Flag{limitFlag("")},
			run:   listSubscriptions,
		}.build())
}

func listSubscriptions(c *cli.Context, server *client.Client) error {
	subscriptionTable := table[apitypes.Subscription]{
		header: "SUBSCRIBER  PREFIX  XTR-ID  SINCE  LAST PUBLISHED  ACKNOWLEDGED  ITR-RLOCS",
		rows: func(p page, s apitypes.Subscription) {
			p.row(s.Subscriber, inInstance(s.EID, s.Instance), s.XTRID, ago(&s.Since), ago(s.LastPublished),
				yesNo(!s.Unacknowledged), commas(s.ITRRLOCs))
		},
	}
	query := client.Query{"subscriber": c.Args().First()}
	items := client.List[apitypes.Subscription](c.Context, server, "/subscriptions", query)
	return subscriptionTable.list(c, items,
		"No router has subscribed. Allow it with: lispms subscriber set NAME --pubsub")
}

func pubSubFlags(editing bool) []cli.Flag {
	flags := []cli.Flag{
		switchFlag("pubsub", "let its routers subscribe to mappings, with a key that is generated and shown once"),
		textFlag("pubsub-key-file", "let them subscribe with the key in `FILE`"),
		textFlag("max-subscriptions", "allow `N` subscriptions; 0 is the default, 1000"),
	}
	if editing {
		flags = append(flags, switchFlag("new-pubsub-key", "replace its keys at once with a generated one"))
	}
	return slices.Concat(flags, listFlags(editing, "xtr-id", "let only the router with this `ID` subscribe"))
}

func editPubSub(e *editor, s *apitypes.Subscriber) {
	c := e.c
	rekey := c.IsSet("pubsub-key-file") || c.Bool("new-pubsub-key")
	wanted := s.PubSub != nil || rekey
	e.boolean("pubsub", &wanted)
	if !wanted {
		s.PubSub = nil
		settings := []string{"max-subscriptions", "xtr-id", "add-xtr-id", "remove-xtr-id"}
		if rekey || slices.ContainsFunc(settings, c.IsSet) {
			e.keepError(usageError(c, "the settings for subscriptions need --pubsub"))
		}
		return
	}
	s.PubSub = cmp.Or(s.PubSub, &object.PubSub{})
	if rekey || len(s.PubSub.Keys) == 0 {
		key := object.Key{Secret: client.NewSecret()}
		if len(s.PubSub.Keys) > 0 {
			key.ID = s.PubSub.Keys[0].ID
		}
		if c.IsSet("pubsub-key-file") {
			var err error
			key.Secret, err = readKey(c, "pubsub-key-file")
			e.keepError(err)
		}
		s.PubSub.Keys = []object.Key{key}
	}
	e.number("max-subscriptions", &s.PubSub.MaxSubscriptions)
	editList(e, "xtr-id", &s.PubSub.XTRIDs, func(_, text string) (string, error) { return text, nil }, strings.ToLower)
}

// confirmSubscriber also prints a key that editPubSub has generated, since the server never tells it.
func confirmSubscriber(c *cli.Context, sent, stored apitypes.Subscriber, verb, what string) error {
	keys := sent.PubSubKeys()
	if len(keys) == 0 || keys[0].Secret == "" || c.IsSet("pubsub-key-file") || len(stored.PubSubKeys()) == 0 {
		return confirm(c, stored, verb, what)
	}
	stored.PubSub.Keys[0].Secret = keys[0].Secret
	return show(c, stored, func(p page, _ apitypes.Subscriber) {
		p.line("%s %s. The server will not tell its key for subscriptions (ID %d) again:", verb, what, keys[0].ID)
		p.line("%s", string(keys[0].Secret))
	})
}

func printPubSub(p page, s *object.PubSub) {
	p.field("May subscribe", yesNo(s != nil))
	if s == nil {
		return
	}
	keys := each(s.Keys, func(key object.Key) string { return fmt.Sprintf("%s (ID %d)", key.Label, key.ID) })
	p.field("Subscription keys", commas(keys))
	p.field("xTR-IDs", cmp.Or(commas(s.XTRIDs), "any"))
	p.field("Max subscriptions", cmp.Or(nonZero(s.MaxSubscriptions), "the default"))
}
