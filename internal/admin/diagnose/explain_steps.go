package diagnose

import (
	"fmt"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/relay"
)

// steps lists the relay's checks in order, up to the one that fails, and then the reply.
// owner is the site that is configured with the destination, or nil.
func steps(
	out *apitypes.Explanation, e *relay.Explanation, owner *authz.ActiveSite,
) (list []apitypes.Step, notReached []string) {
	checks := []string{"subscriber", "packet", "limits", "mapping", "locator", "header"}
	for _, name := range checks {
		if name == failingStep(e) {
			list = append(list, apitypes.Step{Name: name, Detail: e.Reason.Description() + hint(out, e.Reason, owner) + suspension(e, owner)})
			break
		}
		list = append(list, apitypes.Step{Name: name, OK: true, Detail: passedDetail(name, out, e)})
		if name == "mapping" && e.Held {
			break
		}
	}
	notReached = checks[len(list):]
	detail := replyDetail(out)
	if detail != "" {
		list = append(list, apitypes.Step{Name: "reply", OK: true, Detail: detail})
	}
	return list, notReached
}

func replyDetail(out *apitypes.Explanation) string {
	switch {
	case out.ReplyTo != "" && len(out.Reply[0].Locators) == 0:
		return fmt.Sprintf("a negative Map-Reply for %s (%s) goes to %s", out.Reply[0].EID, out.Reply[0].Action, out.ReplyTo)
	case out.ReplyTo != "":
		records := plural(len(out.Reply), "record", "records")
		return fmt.Sprintf("an Unsolicited Map-Reply with %s goes to %s", records, out.ReplyTo)
	case out.Relayed && out.FromNAT:
		return "none is sent, since a router behind a NAT sends everything to its RTR"
	case out.Relayed:
		return "none is sent, so the router resolves by itself"
	}
	return ""
}

// failingStep returns the step that an explanation's reason belongs to.
func failingStep(e *relay.Explanation) string {
	if e.Reason != authz.Allowed && e.Subscriber == nil && e.Recipient == nil {
		return "subscriber"
	}
	switch e.Reason {
	case authz.Allowed:
		return ""
	case authz.SubscriberDisabled, authz.SubscriberExpired, authz.NATDisabled, authz.SiteWithoutSubscriber:
		return "subscriber"
	case authz.SubscriberRateLimited, authz.AssistanceEnded:
		return "limits"
	case authz.NoMapping:
		return "mapping"
	case authz.NoUsableLocator, authz.NoGPELocator, authz.NoNATBinding:
		return "locator"
	}
	return "packet"
}

// hint adds to the description of a reason what is known of this case.
func hint(out *apitypes.Explanation, reason authz.Reason, owner *authz.ActiveSite) string {
	switch {
	case reason == authz.NoMapping && out.Cached != nil:
		return fmt.Sprintf("; the peer %s has answered that %s has no locators", out.Peer, out.Cached.EID)
	case reason == authz.NoMapping && owner != nil && owner.Disabled:
		return fmt.Sprintf("; it belongs to the site %s, which is disabled", owner.Name)
	case reason == authz.NoMapping && owner != nil:
		return fmt.Sprintf("; it belongs to the site %s, which has not registered it", owner.Name)
	case len(out.OtherInstances) > 0:
		others := strings.Join(apitypes.Texts(out.OtherInstances), ", and ")
		return fmt.Sprintf("; no site is configured with it in instance %d, but %s", out.Instance, others)
	case reason == authz.NoMapping:
		return "; no site is configured with it"
	case out.Recipient != "":
		return fmt.Sprintf(" (subscriber %s, whose site is the destination and is behind a NAT)", out.Recipient)
	case reason == authz.SourceNotAllowed && out.Subscriber == "":
		return fmt.Sprintf("; %s is a NAT's address or is shared, and no site there has %s", out.From, out.Source)
	case out.Subscriber != "":
		return fmt.Sprintf(" (subscriber %s)", out.Subscriber)
	}
	return ""
}

// suspension says so if a subscriber or site is disabled because its customer is.
func suspension(e *relay.Explanation, owner *authz.ActiveSite) string {
	isSuspended := func(s *authz.ActiveSubscriber) bool { return s != nil && s.Suspended }
	ofSubscriber := e.Reason == authz.SubscriberDisabled && (isSuspended(e.Subscriber) || isSuspended(e.Recipient))
	ofSite := e.Reason == authz.NoMapping && owner != nil && owner.Suspended
	if ofSubscriber || ofSite {
		return ", as its customer is suspended"
	}
	return ""
}

// passedDetail says why a step passed.
func passedDetail(step string, out *apitypes.Explanation, e *relay.Explanation) string {
	switch step {
	case "subscriber":
		return senderDetail(out)
	case "packet":
		if e.Subscriber == nil || len(e.Subscriber.SourceEIDs) == 0 && !e.FromNAT {
			return fmt.Sprintf("it may send from any source in instance %d", out.Instance)
		}
		return fmt.Sprintf("it may send from %s in instance %d", out.Source, out.Instance)
	case "limits":
		if e.FromNAT || e.Recipient != nil {
			return natLimitsOf(e)
		}
		return limitsOf(e.Subscriber)
	case "mapping":
		switch {
		case out.Held:
			return fmt.Sprintf("%s is handed to the peer %s; the packet would wait for a lookup there", out.To, out.Peer)
		case out.Cached != nil:
			return fmt.Sprintf("%s is cached from the peer %s", out.Cached.EID, out.Peer)
		case out.Mapping.Overrides != "":
			return fmt.Sprintf("%s is a static mapping; the registration of %s is overridden",
				out.Mapping.EID, out.Mapping.Overrides) + coveringNote(out.CoveringETRs)
		case out.Mapping.Static:
			return out.Mapping.EID + " is a static mapping" + coveringNote(out.CoveringETRs)
		case out.Mapping.Unconfirmed:
			return fmt.Sprintf("%s is registered by %s, but unconfirmed: it was restored at a start, and not heard since",
				out.Mapping.EID, out.Mapping.Site) + coveringNote(out.CoveringETRs)
		}
		return fmt.Sprintf("%s is registered by %s", out.Mapping.EID, out.Mapping.Site) + coveringNote(out.CoveringETRs)
	case "locator":
		return locatorDetail(out)
	}
	if e.Header.NoGlean {
		return out.Header + ", with G set"
	}
	return out.Header + ", without G, as the site asks"
}

func senderDetail(out *apitypes.Explanation) string {
	switch {
	case out.Subscriber == "":
		return fmt.Sprintf("%s is not served as a subscriber, but any ITR may send to a site behind a NAT", out.From)
	case out.FromNAT:
		return fmt.Sprintf("%s is the NAT of a site of %s", out.From, out.Subscriber)
	}
	return fmt.Sprintf("%s belongs to %s", out.From, out.Subscriber)
}

func locatorDetail(out *apitypes.Explanation) string {
	if out.NAT != nil {
		return fmt.Sprintf("%s, the site's NAT binding at the RTR %s", out.NAT.Public, out.NAT.RTR)
	}
	locators := recordOf(out).Locators
	detail := out.Locator
	switch {
	case out.Recipient != "":
		detail += ", the node that has the site's NAT binding"
	case out.Hops != nil:
		detail += ", the next hop of the path " + apitypes.PathText(out.Hops)
	}
	if len(locators) > 1 {
		detail += fmt.Sprintf(", of %d; flows with other ports may take another of the same priority", len(locators))
	}
	return detail + silenceNote(locators)
}

// natLimitsOf names the subscribers that pay for a packet from or to a site behind a NAT. Only their rates limit it.
func natLimitsOf(e *relay.Explanation) string {
	var payers []string
	add := func(s *authz.ActiveSubscriber) {
		rate := "which has no rate limit"
		if s.PacketsPerSecond > 0 {
			rate = fmt.Sprint("within ", s.PacketsPerSecond, " packets a second")
		}
		payers = append(payers, s.Name+", "+rate)
	}
	if e.FromNAT && e.Subscriber != e.Recipient {
		add(e.Subscriber)
	}
	if e.Recipient != nil {
		add(e.Recipient)
	}
	return "it counts for " + strings.Join(payers, ", and for ")
}

func coveringNote(etrs []string) string {
	if len(etrs) == 0 {
		return ""
	}
	return "; Map-Notifies tell this to the ETRs of wider prefixes: " + strings.Join(etrs, ", ")
}

func limitsOf(s *authz.ActiveSubscriber) string {
	var limits []string
	if s.PacketsPerSecond > 0 {
		limits = append(limits, fmt.Sprint(s.PacketsPerSecond, " packets a second"))
	}
	if s.MaxPackets > 0 {
		limits = append(limits, fmt.Sprint(s.MaxPackets, " packets to a destination"))
	}
	if s.MaxDuration > 0 {
		limits = append(limits, fmt.Sprint(s.MaxDuration, " to a destination"))
	}
	if limits == nil {
		return "it has no limits"
	}
	return "within " + strings.Join(limits, ", ")
}
