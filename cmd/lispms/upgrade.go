package main

import (
	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/upgrade"
)

// endTrial gives a running daemon the result of this binary's checks.
func endTrial(c *cli.Context, err error) error {
	if err != nil {
		return err
	}
	return upgrade.PassTrial(c.App.Writer)
}
