package events

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// siteGrace lets a router restart, or move to another node, without an event.
	siteGrace = 3 * time.Second
	// remoteGrace is longer, so that a cluster's webhooks hear from the node that knows the cause.
	remoteGrace = 5 * time.Second
	// sweepInterval is the least time between two looks at all sites, which a new policy calls for.
	sweepInterval = 2 * time.Second
)

// ending is the last mapping that a site has lost. It is zero if that was before the server started.
type ending struct {
	eid lisp.EID
	// remote means that only other nodes had heard its registrations.
	remote bool
}

// watchSites looks at the sites that have changed, or that wait to be reported.
func (w *Watcher) watchSites(changed map[string]mapdb.Mapping, now time.Time) {
	names := w.sitesToWatch(now)
	for name, lost := range changed {
		names[name] = true
		if lost.IsValid() {
			w.endings[name] = ending{eid: lost.EID(), remote: !lost.HeardBy("")}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		_, hasChanged := changed[name]
		w.watchSite(name, hasChanged, now)
		w.watchPrefixQuota(name, now)
	}
}

func (w *Watcher) sitesToWatch(now time.Time) map[string]bool {
	names := map[string]bool{}
	for name := range w.sites.earlier {
		names[name] = true
	}
	for name := range w.endings {
		names[name] = true
	}
	for name := range w.quotas.earlier {
		site, isSite := strings.CutPrefix(name, prefixQuota+"/")
		if isSite {
			names[site] = true
		}
	}
	policy := w.Authority.Policy()
	if policy != w.sweptPolicy && !now.Before(w.nextSweep) {
		w.sweptPolicy = policy
		w.nextSweep = now.Add(sweepInterval)
		w.sweep(policy, names)
	}
	return names
}

// sweep adds the sites that a new policy, or a restart, may have left different from what was reported.
func (w *Watcher) sweep(policy *authz.Policy, names map[string]bool) {
	stillThere := 0
	for site := range policy.Sites("") {
		last, reported := w.sites.reported[site.Name]
		if reported {
			stillThere++
		}
		if reported && last.Customer != site.Customer {
			last.Customer = site.Customer
			w.remember(w.sites, site.Name, last)
		}
		used := w.DB.Registered(site.Name)
		if reported != (used > 0) || isHigh(used, site.MaxPrefixes, false) {
			names[site.Name] = true
		}
	}
	for _, r := range w.quotas.reported {
		if r.Site != "" {
			names[r.Site] = true
		}
	}
	if stillThere == len(w.sites.reported) {
		return
	}
	for name := range w.sites.reported {
		if policy.Site(name) == nil {
			names[name] = true
		}
	}
}

func (w *Watcher) watchSite(name string, hasChanged bool, now time.Time) {
	registered := w.DB.Registered(name) > 0
	reported := w.sites.isReported(name)
	// A site that came and went between two ticks was up, and must be reported down.
	wasUp := hasChanged && !reported && w.sites.flaps[name].count == 0
	if registered || !reported && !wasUp {
		delete(w.endings, name)
	}
	grace := siteGrace
	if w.endings[name].remote {
		grace = remoteGrace
	}
	if !w.sites.isDue(name, registered || wasUp, grace, now) {
		return
	}
	details := w.about(name, w.sites.reported[name])
	if !reported {
		details.Message = "site " + name + " is up"
		w.tell(w.sites, name, details, lisp.EID{}, now)
		return
	}
	details.Cause = w.causeOfEnd(name)
	details.Message = "site " + name + " is down: " + causeTexts[details.Cause]
	w.tell(w.sites, name, details, lisp.EID{}, now)
}

var causeTexts = map[string]string{
	"expired":    "its last registration has expired",
	"withdrawn":  "its last registration was withdrawn",
	"revoked":    "its last registration was revoked by a change of the configuration",
	"overridden": "another mapping has taken the place of its last registration",
	"other_node": "its last registration has ended at another node",
	"unknown":    "its last registration has ended",
}

// causeOfEnd returns a key of causeTexts.
func (w *Watcher) causeOfEnd(name string) string {
	site := w.Authority.Policy().Site(name)
	if site == nil || site.Disabled {
		return "revoked"
	}
	end, known := w.endings[name]
	if !known {
		end.eid = w.lastChanged(site)
	}
	history, _ := w.DB.History(end.eid) // without one, the cause is unknown
	// The history is newest first. Find the change that followed the site's last mapping.
	held := slices.IndexFunc(history, func(c mapdb.Change) bool { return siteOf(c.Mapping) == name })
	if held < 1 {
		return "unknown"
	}
	cause := history[held-1].Cause
	switch {
	case cause == mapdb.Withdrawn && !history[held].Mapping.HeardBy(""):
		return "other_node" // etcd does not say why a registration has gone
	case cause == mapdb.Expired, cause == mapdb.Withdrawn, cause == mapdb.Revoked:
		return cause.String()
	}
	return "overridden"
}

// lastChanged returns the prefix in a site's space that has the latest revision.
func (w *Watcher) lastChanged(site *authz.ActiveSite) (last lisp.EID) {
	var latest uint64
	for _, prefix := range site.Prefixes {
		for eid, revision := range w.DB.Snapshot().Histories(prefix.EID) {
			if revision > latest {
				latest = revision
				last = eid
			}
		}
	}
	return last
}
