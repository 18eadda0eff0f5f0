package main

import (
	"fmt"
	"net/url"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func peerCommand() *cli.Command {
	return group("peer", "show the other providers that EID space is handed to",
		remote{"list", "list peers, and whether they answer", examples("lispms peer list"), nil, listPeers}.command(),
		remote{"show PEER", "show a peer, and its cached mappings and referrals",
			examples("lispms peer show east", "lispms peer show east --limit 0 --json"), []cli.Flag{limitFlag("20")}, showPeer}.command())
}

var peerTable = table[apitypes.Peer]{"PEER  STATE  LAST ANSWER  LOOKUPS  FAILED  CACHED  SERVERS", func(p page, peer apitypes.Peer) {
	p.row(peer.Name, words(peer.State), ago(peer.LastAnswer), decimal(peer.Lookups), decimal(peer.Failures), decimal(peer.CachedMappings),
		commas(peer.Servers)+either(peer.Kind == "ddt", " (DDT)", ""))
}}

func listPeers(c *cli.Context, server *client.Client) error {
	return peerTable.list(c, client.List[apitypes.Peer](c.Context, server, "/peers", nil), "There are no peers. Add them under peers: in the configuration file.")
}

type peerReport struct {
	apitypes.Peer
	MappingList  []apitypes.CachedMapping `json:"mapping_list"`
	ReferralList []apitypes.Referral      `json:"referral_list"`
}

func showPeer(c *cli.Context, server *client.Client) error {
	limit, err := number(c, "limit")
	if err != nil {
		return err
	}
	path, report := "/peers/"+url.PathEscape(c.Args().First()), peerReport{}
	if report.Peer, err = client.Get[apitypes.Peer](c.Context, server, path, nil); err != nil {
		return err
	}
	if report.MappingList, err = client.First(client.List[apitypes.CachedMapping](c.Context, server, path+"/mappings", nil), limit); err != nil {
		return err
	}
	if report.ReferralList, err = client.First(client.List[apitypes.Referral](c.Context, server, path+"/referrals", nil), limit); err != nil {
		return err
	}
	if limit > 0 && max(report.CachedMappings, report.CachedReferrals) > limit {
		defer fmt.Fprintf(c.App.ErrWriter, "More than %d are cached; --limit 0 prints all.\n", limit)
	}
	return show(c, report, printPeer)
}

func printPeer(p page, r peerReport) {
	p.field("Peer", r.Name)
	p.field("State", words(r.State))
	p.field("Summary", r.Summary)
	p.field(either(r.Kind == "ddt", "DDT roots", "Resolvers"), commas(r.Servers))
	p.field("Prefixes", commas(r.Prefixes))
	p.field("Last answer", ago(r.LastAnswer)+either(r.LastAnswer == nil, "", fmt.Sprintf(", in %.1f ms", r.LastAnswerMillis)))
	p.field("Last failure", ago(r.LastFailure))
	p.field("Lookups", fmt.Sprintf("%d (failed %d, requests %d, referrals %d)", r.Lookups, r.Failures, r.Requests, r.Referrals))
	p.field("Cached", fmt.Sprintf("mappings %d, referrals %d", r.CachedMappings, r.CachedReferrals))
	p.field("Subscribed prefixes", fmt.Sprintf("%d (publications %d)", r.Subscribed, r.Publications))
	table[apitypes.CachedMapping]{"PREFIX  EXPIRES  LOCATORS", func(p page, m apitypes.CachedMapping) {
		p.row(inInstance(m.EID, m.Instance), timestamp(m.Expires), recordText(m.Record))
	}}.section(p, "Cached mappings", r.MappingList)
	table[apitypes.Referral]{"PREFIX  EXPIRES  ACTION  NODES", func(p page, referral apitypes.Referral) {
		p.row(inInstance(referral.EID, referral.Instance), timestamp(referral.Expires), referral.Action, orDash(commas(referral.Nodes)))
	}}.section(p, "Cached referrals", r.ReferralList)
}
