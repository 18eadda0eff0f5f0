package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func tokenCommand() *cli.Command {
	return group("token", "manage the tokens of the API and the console",
		apiCommand{
			use:   "list",
			usage: "list the named tokens",
			help:  examples("lispms token list"),
			run:   listTokens,
		}.build(),
		apiCommand{
			use:   "add TOKEN",
			usage: "make a named token, and print it this once",
			help:  examples("lispms token add support", "lispms token add billing --role admin > billing.token"),
			flags: []cli.Flag{choiceFlag("role", "give it `ROLE`", "read-only", "read-only", "admin")},
			run:   addToken,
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
		header: "NAME  ROLE  CREATED",
		rows: func(p page, token apitypes.Token) {
			p.row(token.Name, token.Role, either(token.Created.IsZero(), "-", timestamp(token.Created)))
		},
	}
	items := client.List[apitypes.Token](c.Context, server, "/tokens", nil)
	return tokenTable.list(c, items, "There are no named tokens. Add one with: lispms token add NAME")
}

func addToken(c *cli.Context, server *client.Client) error {
	token, err := server.AddToken(c.Context, c.Args().First(), c.String("role"))
	if err != nil {
		return err
	}
	return show(c, token, func(p page, token apitypes.Token) {
		fmt.Fprintf(c.App.ErrWriter, "Added the %s token %s. The server will not tell it again.\n",
			plain(token.Role), plain(token.Name))
		p.line("%s", token.Secret)
	})
}

func revokeToken(c *cli.Context, server *client.Client) error {
	name := c.Args().First()
	if err := server.RevokeToken(c.Context, name); err != nil {
		return err
	}
	return confirm(c, deleted{name}, "Revoked", "token "+name)
}
