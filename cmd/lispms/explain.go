package main

import (
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

var errDropped = errors.New("the relay would drop this packet")

func explainCommand() *cli.Command {
	return apiCommand{
		use:   "explain",
		usage: "show what the relay would do with a packet, without sending one",
		help: "The exit code is 8 if it would be dropped.\n\n" + examples(
			"lispms explain --from 192.0.2.2 --to 203.0.113.7",
			"lispms explain --from 192.0.2.2 --source 10.2.0.1 --to 10.1.0.1 --instance 7 --json"),
		flags: []cli.Flag{
			textFlag("from", "the ITR's address, `RLOC`, or its NAT's (required)"),
			textFlag("to", "the destination `EID` (required)"),
			textFlag("source", "the inner source `EID`"),
			instanceFlag(),
			switchFlag("no-nonce", "send as a stock router does, which asks for no reply"),
		},
		run: explain,
	}.build()
}

func explain(c *cli.Context, server *client.Client) error {
	if c.String("from") == "" || c.String("to") == "" {
		return usageError(c, "expected --from RLOC and --to EID")
	}
	from, err := address(c, "from")
	if err != nil {
		return err
	}
	to, err := parseEID(c, c.String("to"))
	if err != nil {
		return err
	}
	warnOfHostBits(c, c.String("source"))
	query := client.Query{
		"from":     from.String(),
		"to":       to.String(),
		"source":   c.String("source"),
		"no_nonce": either(c.Bool("no-nonce"), "true", ""),
	}
	explanation, err := client.Get[apitypes.Explanation](c.Context, server, "/explain", query)
	if err != nil {
		return err
	}
	warnOfTheRest(c, explanation.Warnings, object.HostBits(c.String("source")))
	if err := show(c, explanation, printExplanation); err != nil {
		return err
	}
	if explanation.Drop != nil {
		return errDropped
	}
	return nil
}

func printExplanation(p page, e apitypes.Explanation) {
	p.line("A packet from ITR %s to %s, in instance %d:", e.From, e.To, e.Instance)
	p.line("")
	for _, step := range e.Steps {
		p.row("  "+either(step.OK, "ok", "FAILS"), step.Name, step.Detail)
	}
	for _, name := range e.NotReached {
		p.row("  -", name, "not reached")
	}
	p.line("")
	if e.Cached != nil {
		p.line("Cached from peer %s: %s -> %s",
			e.Peer, inInstance(e.Cached.EID, e.Cached.Instance), recordText(*e.Cached))
	}
	switch {
	case e.Drop != nil:
		p.line("Dropped: %s", causeText(*e.Drop))
	case e.Held:
		p.line("Held until peer %s answers. Nothing was asked; \"lispms lig\" would start the lookup.", e.Peer)
	case e.NAT != nil:
		p.line("Relayed to %s with the header %s", e.NAT.Public, e.Header)
	default:
		p.line("Relayed to %s with the header %s", e.Locator, e.Header)
	}
	for _, record := range e.Reply {
		p.line("Reply to %s: %s -> %s", e.ReplyTo, inInstance(record.EID, record.Instance), recordText(record))
	}
	if e.NAT != nil {
		bindingTable.section(p, bindingsTitle, []apitypes.NATBinding{*e.NAT})
	}
}
