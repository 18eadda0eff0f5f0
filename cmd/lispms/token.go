package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func tokenCommand() *cli.Command {
	return group("token", "manage the tokens of the API and the console",
		remote{"list", "list the named tokens", examples("lispms token list"), nil, listTokens}.command(),
		remote{"add TOKEN", "make a named token, and print it this once",
			examples("lispms token add support", "lispms token add billing --role admin > billing.token"),
			[]cli.Flag{choiceFlag("role", "give it `ROLE`", "read-only", "read-only", "admin")}, addToken}.command(),
		remote{"revoke TOKEN", "revoke a token at once, by its name", examples("lispms token revoke support"), nil, revokeToken}.command())
}

func listTokens(c *cli.Context, server *client.Client) error {
	return table[apitypes.Token]{"NAME  ROLE  CREATED", func(p page, token apitypes.Token) {
		p.row(token.Name, token.Role, either(token.Created.IsZero(), "-", timestamp(token.Created)))
	}}.list(c, client.List[apitypes.Token](c.Context, server, "/tokens", nil), "There are no named tokens. Add one with: lispms token add NAME")
}

func addToken(c *cli.Context, server *client.Client) error {
	token, err := server.AddToken(c.Context, c.Args().First(), c.String("role"))
	if err != nil {
		return err
	}
	return show(c, token, func(p page, token apitypes.Token) {
		fmt.Fprintf(c.App.ErrWriter, "Added the %s token %s. The server will not tell it again.\n", plain(token.Role), plain(token.Name))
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
