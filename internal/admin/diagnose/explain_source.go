package diagnose

import (
	"fmt"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// complete makes both EIDs of a packet single addresses, and fills in what its sender implies.
// It warns if it had to choose between several senders.
func (t Table) complete(p *Packet) (warnings []string) {
	p.To = p.To.First()
	if !p.Source.IsValid() {
		p.Source, warnings = t.sourceInSite(p)
	}
	// The relay knows only the header's instance when it looks for the sender.
	inHeader := p.To.Instance() & lisp.MaxDataInstance
	var inner lisp.EID
	if p.Source.IsValid() {
		inner = p.Source.First().WithInstance(inHeader)
	}
	sender, _ := t.Policy.Identify(t.Snapshot, p.From, inner)
	if sender.Subscriber != nil {
		instance, reason := sender.Subscriber.Instance(inHeader)
		if reason == authz.Allowed {
			p.To = p.To.WithInstance(instance)
		}
	}
	if !p.Source.IsValid() {
		p.Source = defaultSource(sender.Subscriber, p.To)
	}
	p.Source = p.Source.First()
	return warnings
}

// sourceInSite returns an address of the first subscriber's site that has registered from
// a packet's outer source, and could send it. The EID is not valid if there is none.
func (t Table) sourceInSite(p *Packet) (source lisp.EID, warnings []string) {
	direct, behindNAT := t.Snapshot.SitesAt(p.From)
	var chosen string
	for _, name := range slices.Concat(behindNAT, direct) {
		candidate := t.sourceOf(name, p.To)
		switch {
		case !candidate.IsValid(), name == chosen:
		case chosen == "":
			source = candidate
			chosen = name
		default:
			const format = "several sites have registered from %s; the packet is taken to be from %s, unless a source is given"
			return source, []string{fmt.Sprintf(format, p.From, chosen)}
		}
	}
	return source, nil
}

// sourceOf returns an address of a site that fits a destination, if possible one that its subscriber may send from.
func (t Table) sourceOf(name string, to lisp.EID) (source lisp.EID) {
	site := t.Policy.Site(name)
	subscriber := t.Policy.SubscriberOf(name)
	if site == nil || subscriber == nil || to.Family() == lisp.NSH {
		return source
	}
	candidates := SpaceOf(site)
	for _, eid := range subscriber.SourceEIDs {
		candidates = append(candidates, eid.WithInstance(to.Instance()))
	}
	for _, prefix := range candidates {
		addr := prefix.First()
		if addr.Family() != to.Family() || addr.Instance() != to.Instance() || t.Policy.Owner(addr) != site {
			continue
		}
		source = addr
		if subscriber.PermitSource(addr) == authz.Allowed {
			break
		}
	}
	return source
}

// defaultSource returns a source that the subscriber, which may be nil, may send from.
func defaultSource(subscriber *authz.ActiveSubscriber, to lisp.EID) lisp.EID {
	if to.Family() == lisp.NSH {
		return to // an NSH packet has no source
	}
	if subscriber != nil {
		for _, eid := range subscriber.SourceEIDs {
			if eid.Family() == to.Family() {
				return eid
			}
		}
	}
	return to.Truncate(0)
}
