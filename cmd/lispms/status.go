package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

// statusRows bounds each table, so that the status fits a screen.
const statusRows = 5

func statusCommand() *cli.Command {
	return apiCommand{
		use:   "status",
		usage: "show how the server is doing, and what it refuses",
		help: examples(
			"lispms status",
			"lispms status --all",
			"lispms status --server https://ms.example.net:8342 --token-file token --json",
		),
		flags: []cli.Flag{
			switchFlag("all",
				"print every peer, drop reason, conflict, refusal and skipped object, not just five of each"),
		},
		run: showStatus,
	}.build()
}

type statusReport struct {
	apitypes.Status
	ConflictList []apitypes.Conflict `json:"conflict_list"`
	PeerList     []apitypes.Peer     `json:"peer_list"`
	Unmatched    []apitypes.Refusal  `json:"unmatched_refusals"`
	// Refusals are those of a customer's own sites and subscribers.
	Refusals []apitypes.Refusal `json:"refusals,omitempty"`
}

func showStatus(c *cli.Context, server *client.Client) (err error) {
	report := statusReport{ConflictList: []apitypes.Conflict{}, PeerList: []apitypes.Peer{}}
	rows := statusRows
	if c.Bool("all") {
		rows = -1
	}
	if report.Status, err = client.Get[apitypes.Status](c.Context, server, "/status", nil); err != nil {
		return err
	}
	if report.Conflicts > 0 {
		conflicts := client.List[apitypes.Conflict](c.Context, server, "/conflicts", nil)
		if report.ConflictList, err = client.First(conflicts, rows); err != nil {
			return err
		}
	}
	if report.Customer != "" {
		return showCustomerStatus(c, server, report, rows)
	}
	if report.Peering.Peers > 0 {
		peers := client.List[apitypes.Peer](c.Context, server, "/peers", nil)
		if report.PeerList, err = client.First(peers, rows); err != nil {
			return err
		}
	}
	refusals := client.List[apitypes.Refusal](c.Context, server, "/refusals", client.Query{"unmatched": "true"})
	if report.Unmatched, err = client.First(refusals, rows); err != nil {
		return err
	}
	return show(c, report, func(p page, r statusReport) {
		printStatus(p, server.URL, r.Status)
		if r.Cluster != nil {
			printNodes(p, *r.Cluster, rows)
		}
		if rows > 0 {
			r.Drops = r.Drops[:min(rows, len(r.Drops))]
		}
		peerTable.section(p, "Peers", r.PeerList)
		webhookTable.section(p, "Webhooks", r.Webhooks)
		dropTable.section(p, "Most frequent drops", r.Drops)
		conflictTable.section(p, "Conflicts", r.ConflictList)
		refusalTable.section(p, "Recent refusals that match no site or subscriber", r.Unmatched)
	})
}

func showCustomerStatus(c *cli.Context, server *client.Client, report statusReport, rows int) (err error) {
	report.Unmatched = []apitypes.Refusal{}
	refusals := client.List[apitypes.Refusal](c.Context, server, "/refusals", nil)
	if report.Refusals, err = client.First(refusals, rows); err != nil {
		return err
	}
	return show(c, report, func(p page, r statusReport) {
		p.field("Customer", r.Customer+either(r.Suspended, ", SUSPENDED", ""))
		p.field("Console", server.URL+"/")
		p.fieldf("Sites", "%d of %d up", r.SitesUp, r.Sites)
		p.field("Subscribers", decimal(r.Subscribers))
		p.field("Mappings", decimal(r.Mappings)+either(r.Conflicts > 0, ", "+decimal(r.Conflicts)+" in conflict", ""))
		if r.Today != nil {
			p.fieldf("Relayed today", "packets %d, bytes %d, drops %d", r.Today.Packets, r.Today.Bytes, r.Today.Drops)
		}
		conflictTable.section(p, "Conflicts", r.ConflictList)
		refusalTable.section(p, "Recent refusals", r.Refusals)
	})
}

func printStatus(p page, url string, s apitypes.Status) {
	t := s.Traffic
	p.fieldf("Server", "lispms %s, up %s", s.Version, s.Time.Sub(s.Started).Round(time.Second))
	p.field("Console", url+"/")
	p.field("Control", commas(s.Control))
	p.field("Relay", cmp.Or(commas(s.Relay), "off"))
	for _, i := range s.XDP {
		inUse := fmt.Sprintf("in %s mode, queues %d", i.Mode, i.Queues)
		p.field("AF_XDP", i.Name+" "+either(i.Queues > 0, inUse, "is ON SOCKETS: "+i.Cause))
	}
	p.fieldf("Database", "revision %d%s", s.Revision, either(s.Writable, "", ", CANNOT BE WRITTEN"))
	printFailure(p, "Reload", "FAILED", "the old configuration is in force", s.FailedReload)
	printFailure(p, "Upgrade", "REFUSED", "the old program goes on", s.RefusedUpgrade)
	if s.Cluster != nil {
		state := "in step with etcd"
		if !s.Cluster.Connected {
			state = "OUT OF STEP and taking no changes through the API: " + s.Cluster.Error
		}
		if s.Cluster.Loading {
			p.field("Readiness", "NOT READY: this node is new, and answers no router until it has the whole state")
		}
		p.field("Cluster", "node "+s.Cluster.Node+", "+state)
	}
	unconfirmed := either(s.SitesUnconfirmed > 0, ", "+decimal(s.SitesUnconfirmed)+" unconfirmed", "")
	p.fieldf("Sites", "%d of %d up%s", s.SitesUp, s.Sites, unconfirmed)
	p.field("Subscribers", decimal(s.Subscribers))
	p.field("Mappings", decimal(s.Mappings)+either(s.Conflicts > 0, ", "+decimal(s.Conflicts)+" in conflict", ""))
	peers := s.Peering
	if peers.Peers > 0 {
		silent := either(peers.NotAnswering > 0, ", "+decimal(peers.NotAnswering)+" NOT ANSWERING", "")
		p.fieldf("Peers", "%d%s (cached mappings %d, referrals %d)",
			peers.Peers, silent, peers.CachedMappings, peers.CachedReferrals)
		p.fieldf("Held for peers", "packets %d, bytes %d, Map-Requests %d",
			peers.HeldPackets, peers.HeldBytes, peers.HeldRequests)
	}
	pub := s.Publishing
	if pub != (apitypes.Publishing{}) {
		p.fieldf("Subscriptions", "%d (publications %d, repeated %d, given up %d)",
			pub.Subscriptions, pub.Publications, pub.Retransmissions, pub.Unacknowledged)
	}
	printNAT(p, s.NAT)
	p.field("Map-Registers", decimal(t.MapRegisters))
	p.fieldf("Map-Requests", "%d (answered %d, forwarded %d)", t.MapRequests, t.MapReplies, t.ForwardedRequests)
	p.fieldf("Relayed packets", "%d (bytes %d, Unsolicited Map-Replies %d)",
		t.RelayedPackets, t.RelayedBytes, t.UnsolicitedReplies)
	p.field("Drops", decimal(t.Drops))
	printLimits(p, s.Limits)
}

func printFailure(p page, what, outcome, consequence string, failure *apitypes.Failure) {
	if failure == nil {
		return
	}
	p.fieldf(what, "%s at %s (%s); %s", outcome, timestamp(failure.Time), ago(&failure.Time), consequence)
	for line := range strings.SplitSeq(failure.Cause, "\n") {
		p.row("", line)
	}
}

func printNodes(p page, c apitypes.Cluster, rows int) {
	nodeTable := table[apitypes.Node]{
		header: "NODE  STATE  LAG  UNPUBLISHED  MAPPINGS  LAST SEEN  VERSION  CONTROL",
		rows: func(p page, n apitypes.Node) {
			lag := "-"
			unpublished := "-"
			mappings := "-"
			seen := "-"
			// The figures of a node that is not heard are old.
			if n.State == "up" || n.State == "loading" {
				lag = fmt.Sprintf("%.1f ms", n.LagMillis)
				unpublished = decimal(n.Unpublished)
				mappings = decimal(n.Mappings)
			}
			if !n.LastSeen.IsZero() {
				seen = ago(&n.LastSeen)
			}
			name := n.Name + either(n.Name == c.Node, " (this)", "")
			p.row(name, n.State, lag, unpublished, mappings, seen, orDash(n.Version), orDash(commas(n.Control)))
		},
	}
	nodeTable.section(p, "Nodes", c.Nodes)
	title := fmt.Sprintf("Objects of the cluster that are not in force on this node: %d", len(c.Skipped))
	if rows > 0 {
		c.Skipped = c.Skipped[:min(rows, len(c.Skipped))]
	}
	reasonTable := table[string]{
		header: "REASON",
		rows:   func(p page, reason string) { p.row(reason) },
	}
	reasonTable.section(p, title, c.Skipped)
}

var (
	dropTable = table[apitypes.DropCount]{
		header: "COUNT  PLANE  REASON",
		rows: func(p page, d apitypes.DropCount) {
			p.row(decimal(d.Count), d.Plane, causeText(d.Cause))
		},
	}
	conflictTable = table[apitypes.Conflict]{
		header: "PREFIX  SITE  KIND  DESCRIPTION",
		rows: func(p page, conflict apitypes.Conflict) {
			p.row(inInstance(conflict.EID, conflict.Instance), conflict.Site, conflict.Kind, conflict.Description)
		},
	}
	refusalTable = table[apitypes.Refusal]{
		header: "WHEN  SOURCE  EID  COUNT  REASON",
		rows: func(p page, r apitypes.Refusal) {
			p.row(ago(&r.Time), r.Source, orDash(inInstance(r.EID, r.Instance)), decimal(r.Count), causeText(r.Cause))
		},
	}
)
