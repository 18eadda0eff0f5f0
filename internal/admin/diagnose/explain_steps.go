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
		if name == failingStep(e.Reason) {
			list = append(list, apitypes.Step{Name: name, Detail: e.Reason.Description() + hint(out, e.Reason, owner)})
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
	case out.Relayed:
		return "none is sent, so the router resolves by itself"
	}
	return ""
}

// failingStep returns the step that a reason belongs to.
func failingStep(reason authz.Reason) string {
	switch reason {
	case authz.Allowed:
		return ""
	case authz.Loading, authz.UnknownSubscriber, authz.SubscriberDisabled, authz.SubscriberExpired:
		return "subscriber"
	case authz.SubscriberRateLimited, authz.AssistanceEnded:
		return "limits"
	case authz.NoMapping:
		return "mapping"
	case authz.NoUsableLocator, authz.NoGPELocator:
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
	case out.Subscriber != "":
		return fmt.Sprintf(" (subscriber %s)", out.Subscriber)
	}
	return ""
}

// passedDetail says why a step passed.
func passedDetail(step string, out *apitypes.Explanation, e *relay.Explanation) string {
	switch step {
	case "subscriber":
		return fmt.Sprintf("%s belongs to %s", out.From, out.Subscriber)
	case "packet":
		if len(e.Subscriber.SourceEIDs) == 0 {
			return fmt.Sprintf("it may send from any source in instance %d", out.Instance)
		}
		return fmt.Sprintf("it may send from %s in instance %d", out.Source, out.Instance)
	case "limits":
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
		record := out.Cached
		if record == nil {
			record = &out.Mapping.Record
		}
		n := len(record.Locators)
		detail := out.Locator
		if n > 1 {
			detail += fmt.Sprintf(", of %d; flows with other ports may take another of the same priority", n)
		}
		return detail + silenceNote(record.Locators)
	}
	if e.Header.NoGlean {
		return out.Header + ", with G set"
	}
	return out.Header + ", without G, as the site asks"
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
