package main

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/tool/lig"
	"github.com/lispms/lispms/lisp"
)

func watchEID(c *cli.Context, query lig.Query) error {
	watch, err := ligWatch(c, query)
	if err != nil {
		return err
	}
	if watch.Resolver, err = lig.ParseResolver(c.String("resolver")); err != nil {
		// It may be a name. Then a lookup finds the first of its resolvers that answers.
		_, isName := discover.ParseName(c.String("resolver"), discover.Control)
		if !isName {
			return usageError(c, "--resolver: %v; a domain or host name also does", err)
		}
		answer, err := askResolver(c, query)
		if err != nil {
			return err
		}
		watch.Resolver = answer.Resolver
	}
	return watch.Run(c.Context)
}

func ligWatch(c *cli.Context, query lig.Query) (watch lig.Watch, err error) {
	watch = lig.Watch{Query: query, Show: func(update lig.Update) error { return printUpdate(c, update) }}
	if c.String("secret-file") == "" {
		return watch, usageError(c, "--watch needs --secret-file, with the key that the server signs with")
	}
	id, err := strconv.ParseUint(c.String("key-id"), 10, 8)
	if err != nil {
		return watch, usageError(c, "--key-id: expected a number from 0 to 255")
	}
	watch.Key.ID = uint8(id)
	rand.Read(watch.XTRID[:])
	if c.IsSet("xtr-id") {
		given, err := hex.DecodeString(c.String("xtr-id"))
		if err != nil || len(given) != len(watch.XTRID) {
			return watch, usageError(c, "--xtr-id: expected 32 hex digits")
		}
		watch.XTRID = lisp.XTRID(given)
	}
	if watch.Key.Secret, err = object.ReadSecret(c.String("secret-file")); err != nil {
		return watch, fmt.Errorf("--secret-file: %w", err)
	}
	return watch, nil
}

func printUpdate(c *cli.Context, update lig.Update) error {
	if c.Bool("json") {
		line, err := json.Marshal(update)
		if err == nil {
			_, err = fmt.Fprintln(c.App.Writer, plainJSON(line))
		}
		return err
	}
	heading := "Subscribed to"
	if update.Event == "changed" {
		heading = "\nChange for"
	}
	heading += fmt.Sprintf(" %s from %s at %s", update.EID, update.From, update.Time.Format(time.TimeOnly))
	return printRecords(c.App.Writer, heading, update.Records, true)
}
