package main

import (
	"fmt"
	"net/url"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func peerCommand() *cli.Command {
	return group("peer", "show the other providers that EID space is handed to, and flush their caches",
		apiCommand{
			use:   "list",
			usage: "list peers, and whether they answer",
			help:  examples("lispms peer list"),
			run:   listPeers,
		}.build(),
		apiCommand{
			use:   "show PEER",
			usage: "show a peer, and its cached mappings and referrals",
			help:  examples("lispms peer show east", "lispms peer show east --limit 0 --json"),
			flags: []cli.Flag{limitFlag("20")},
			run:   showPeer,
		}.build(),
		apiCommand{
			use:   "flush [PEER]",
			usage: "forget what this node has cached from a peer, or from all",
			help:  examples("lispms peer flush east", "lispms peer flush --eid 203.0.113.0/24"),
			flags: []cli.Flag{textFlag("eid", "forget only what overlaps `PREFIX`"), instanceFlag()},
			run:   flushPeers,
		}.build())
}

func flushPeers(c *cli.Context, server *client.Client) error {
	flush := apitypes.PeerFlush{Peer: c.Args().First()}
	if c.IsSet("eid") {
		eid, err := parseEID(c, c.String("eid"))
		if err != nil {
			return err
		}
		flush.EID = eid.String()
	} else if c.IsSet("instance") {
		return usageError(c, "--instance needs --eid")
	}
	flushed, err := server.FlushPeers(c.Context, flush)
	if err != nil {
		return err
	}
	return show(c, flushed, func(p page, f apitypes.PeerFlushed) {
		p.line("Flushed: mappings %d, referrals %d.", f.Mappings, f.Referrals)
		if f.Node != "" {
			p.line("That was on node %s only. Each node has its own caches.", f.Node)
		}
	})
}

var peerTable = table[apitypes.Peer]{
	header: "PEER  STATE  LAST ANSWER  LOOKUPS  FAILED  CACHED  SERVERS",
	rows: func(p page, peer apitypes.Peer) {
		p.row(peer.Name, words(peer.State), ago(peer.LastAnswer), decimal(peer.Lookups), decimal(peer.Failures),
			decimal(peer.CachedMappings), commas(peer.Servers)+either(peer.Kind == "ddt", " (DDT)", ""))
	},
}

func listPeers(c *cli.Context, server *client.Client) error {
	peers := client.List[apitypes.Peer](c.Context, server, "/peers", nil)
	return peerTable.list(c, peers, "There are no peers. Add them under peers: in the configuration file.")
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
	path := "/peers/" + url.PathEscape(c.Args().First())
	var report peerReport
	if report.Peer, err = client.Get[apitypes.Peer](c.Context, server, path, nil); err != nil {
		return err
	}
	mappings := client.List[apitypes.CachedMapping](c.Context, server, path+"/mappings", nil)
	if report.MappingList, err = client.First(mappings, limit); err != nil {
		return err
	}
	referrals := client.List[apitypes.Referral](c.Context, server, path+"/referrals", nil)
	if report.ReferralList, err = client.First(referrals, limit); err != nil {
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
	lastAnswer := ago(r.LastAnswer)
	if r.LastAnswer != nil {
		lastAnswer += fmt.Sprintf(", in %.1f ms", r.LastAnswerMillis)
	}
	p.field("Last answer", lastAnswer)
	p.field("Last failure", ago(r.LastFailure))
	p.fieldf("Lookups", "%d (failed %d, requests %d, referrals %d)", r.Lookups, r.Failures, r.Requests, r.Referrals)
	p.fieldf("Renewals", "%d for doubts, %d for age (doubts answered from the cache %d)",
		r.DoubtRenewals, r.AgeRenewals, r.UnrenewedAnswers)
	p.fieldf("Cached", "mappings %d, referrals %d", r.CachedMappings, r.CachedReferrals)
	p.fieldf("Subscribed prefixes", "%d (publications %d)", r.Subscribed, r.Publications)
	cachedMappingTable := table[apitypes.CachedMapping]{
		header: "PREFIX  EXPIRES  LOCATORS",
		rows: func(p page, m apitypes.CachedMapping) {
			p.row(inInstance(m.EID, m.Instance), timestamp(m.Expires), recordText(m.Record))
		},
	}
	cachedMappingTable.section(p, "Cached mappings", r.MappingList)
	referralTable := table[apitypes.Referral]{
		header: "PREFIX  EXPIRES  ACTION  NODES",
		rows: func(p page, referral apitypes.Referral) {
			p.row(inInstance(referral.EID, referral.Instance), timestamp(referral.Expires), referral.Action,
				orDash(commas(referral.Nodes)))
		},
	}
	referralTable.section(p, "Cached referrals", r.ReferralList)
}
