package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func tokenCommand() *cli.Command {
	return group("token", "manage the tokens of the API and the console",
		apiCommand{
			use:   "list",
			usage: "list the named tokens",
			help:  examples("lispms token list", "lispms token list --customer acme"),
			flags: []cli.Flag{&cli.StringFlag{Name: "customer", Usage: "list only those of `CUSTOMER`"}},
			run:   listTokens,
		}.build(),
		apiCommand{
			use:   "add TOKEN",
			usage: "make a named token, and print it this once",
			help: examples(
				"lispms token add support",
				"lispms token add billing --role admin > billing.token",
				"lispms token add acme-noc --customer acme --role operator --expires 90d",
			),
			flags: []cli.Flag{
				choiceFlag("role", "give it `ROLE`", "read-only", "read-only", "operator", "admin"),
				&cli.StringFlag{Name: "customer", Usage: "let it see only what `CUSTOMER` owns"},
				&cli.StringFlag{Name: "expires", Usage: "end it at a `TIME`, such as 2031-01-01, or after one, such as 90d or 12h"},
			},
			run: addToken,
		}.build(),
		apiCommand{
			use:   "revoke TOKEN",
			usage: "revoke a token at once, by its name",
			help:  examples("lispms token revoke support"),
			run:   revokeToken,
		}.build())
}

func listTokens(c *cli.Context, server *client.Client) error {
	tokenTable := table[apitypes.Token]{
		header: "NAME  ROLE  CREATED  CUSTOMER  EXPIRES  LAST USED",
		rows: func(p page, token apitypes.Token) {
			created := either(token.Created.IsZero(), "-", timestamp(token.Created))
			expires := either(token.Expires.IsZero(), "never", timestamp(token.Expires))
			used := either(token.LastUsed.IsZero(), "never", ago(&token.LastUsed))
			p.row(token.Name, token.Role, created, orDash(token.Customer),
				expires+either(token.Expired, " (EXPIRED)", ""),
				used+either(token.Node != "", " at node "+token.Node, ""))
		},
	}
	items := client.List[apitypes.Token](c.Context, server, "/tokens", client.Query{"customer": c.String("customer")})
	return tokenTable.list(c, items, "There are no named tokens. Add one with: lispms token add NAME")
}

func addToken(c *cli.Context, server *client.Client) (err error) {
	token := apitypes.Token{Name: c.Args().First(), Role: c.String("role"), Customer: c.String("customer")}
	// An empty variable in a script must not make a token without the limit.
	if c.IsSet("customer") && token.Customer == "" {
		return usageError(c, "--customer: expected a name")
	}
	if c.IsSet("expires") {
		token.Expires, err = parseExpiry(c.String("expires"), time.Now())
		if err != nil {
			return usageError(c, "--expires: %v", err)
		}
	}
	token, err = server.AddToken(c.Context, token)
	if err != nil {
		return err
	}
	return show(c, token, func(p page, token apitypes.Token) {
		limits := either(token.Customer != "", " for the customer "+token.Customer, "") +
			either(token.Expires.IsZero(), "", ", until "+timestamp(token.Expires))
		fmt.Fprintf(c.App.ErrWriter, "Added the %s token %s%s. The server will not tell it again.\n",
			plain(token.Role), plain(token.Name), plain(limits))
		p.line("%s", token.Secret)
	})
}

// parseExpiry reads a time, a date, which begins at midnight UTC, or a duration from now.
func parseExpiry(text string, now time.Time) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		at, err := time.Parse(layout, text)
		if err == nil && !at.IsZero() {
			return at, nil
		}
	}
	number, inDays := strings.CutSuffix(text, "d")
	days, err := strconv.ParseUint(number, 10, 16)
	if inDays && err == nil && days > 0 {
		return now.UTC().AddDate(0, 0, int(days)), nil
	}
	duration, err := time.ParseDuration(text)
	if err == nil && duration > 0 {
		return now.Add(duration), nil
	}
	return time.Time{}, errors.New("expected a duration such as 90d or 12h, a date, or a time such as 2031-01-01T12:00:00Z")
}

func revokeToken(c *cli.Context, server *client.Client) error {
	name := c.Args().First()
	if err := server.RevokeToken(c.Context, name); err != nil {
		return err
	}
	return confirm(c, deleted{name}, "Revoked", "token "+name)
}
