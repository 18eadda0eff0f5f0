package diagnose

import (
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/heard"
)

// recentRefusal is how long a refusal stays in the summary of a site or subscriber that otherwise works.
const recentRefusal = 3 * time.Minute

// health holds for this node only: the nodes of a cluster do not share what they hear and refuse.
func (s *Server) health(a *authz.Activity) apitypes.Health {
	health := apitypes.Health{Node: s.Node}
	contact := s.LastContact(a)
	if !contact.Time.IsZero() {
		sinceStart, _ := a.LastHeard()
		health.HeardBeforeStart = sinceStart.IsZero()
		health.LastHeard = new(contact.Time.UTC())
		health.LastSource = contact.Source.String()
	}
	r, refused := a.LastRefusal()
	if refused {
		health.LastRefusal = new(RefusalOf(r))
	}
	return health
}

// LastContact returns the LastHeard and LastSource of a status, at less cost.
func (s *Server) LastContact(a *authz.Activity) heard.Contact {
	at, source := a.LastHeard()
	if at.IsZero() {
		return s.Heard.BeforeStart(a)
	}
	return heard.Contact{Time: at, Source: source}
}

func disabledSummary(suspended bool) string {
	if suspended {
		return "suspended: its customer is disabled"
	}
	return "disabled"
}

// refusedLast reports whether there is a refusal, and nothing has been heard in a later second.
func refusedLast(h *apitypes.Health) bool {
	return h.LastRefusal != nil && (h.LastHeard == nil || !h.LastRefusal.Time.Before(*h.LastHeard))
}

// refusalNote returns the end of a summary: the last refusal, unless it is old and was followed by success.
func refusalNote(h *apitypes.Health, now time.Time) string {
	recent := h.LastRefusal != nil && now.Sub(h.LastRefusal.Time) < recentRefusal
	if !recent && !refusedLast(h) {
		return ""
	}
	return "; last refused" + h.Where() + ": " + h.LastRefusal.Description
}

// SubscriberState returns the State of SubscriberStatus, at less cost.
func (s *Server) SubscriberState(subscriber *authz.ActiveSubscriber) string {
	health := s.health(subscriber.Activity)
	standing := subscriber.Standing(s.Now())
	switch {
	case standing == authz.SubscriberDisabled:
		return "disabled"
	case standing == authz.SubscriberExpired:
		return "expired"
	case health.LastHeard == nil, health.HeardBeforeStart: // whether that packet was refused is not stored
		return "nothing_received"
	case refusedLast(&health):
		return "refused"
	}
	return "active"
}

// SubscriberStatus says whether a subscriber is served, and if not, why.
func (s *Server) SubscriberStatus(subscriber *authz.ActiveSubscriber) *apitypes.SubscriberStatus {
	today, _ := s.Usage.Today(subscriber, s.Now()) // the usage report tells of a damaged row
	status := &apitypes.SubscriberStatus{
		State:  s.SubscriberState(subscriber),
		Health: s.health(subscriber.Activity),
		Today:  apitypes.Counts(today),
		Limits: s.subscriberLimits(subscriber),
	}
	switch status.State {
	case "nothing_received":
		status.Summary = "nothing received" + status.Where()
		if status.HeardBeforeStart {
			status.Summary += " since the server started"
		}
	case "refused":
		status.Summary = "packets are being dropped" + status.Where()
	case "active":
		status.Summary = "active" + status.Where()
	case "disabled":
		status.Summary = disabledSummary(subscriber.Suspended)
	default:
		status.Summary = status.State
	}
	status.Summary += refusalNote(&status.Health, s.Now())
	return status
}
