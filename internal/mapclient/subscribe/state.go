package subscribe

import (
	"net/netip"
	"time"
)

// State is what a Client passes to the new program in an upgrade. Later releases read these fields.
type State struct {
	Server        netip.AddrPort
	LastSeries    uint64
	Subscriptions []savedSubscription
}

type savedSubscription struct {
	// EID and Scope are encoded as in a Map-Request.
	EID, Scope                []byte
	RequestNonce, NotifyNonce uint64
	Server                    netip.AddrPort
	Confirmed                 bool
}

// State returns the subscriptions, without the key.
func (c *Client) State() State {
	state := State{Server: c.server, LastSeries: c.lastSeries}
	for _, s := range c.byPrefix {
		state.Subscriptions = append(state.Subscriptions, savedSubscription{
			EID:          s.eid.AppendTo(nil),
			Scope:        s.scope.AppendTo(nil),
			RequestNonce: s.requestNonce,
			NotifyNonce:  s.notifyNonce,
			Server:       s.server,
			Confirmed:    s.confirmed,
		})
	}
	return state
}

// Restore gives a new Client an old one's subscriptions. It takes their publications at once, and renews them.
func (c *Client) Restore(state State, now time.Time) {
	c.server = state.Server
	c.lastSeries = state.LastSeries
	c.lastHeard = now
	for _, saved := range state.Subscriptions {
		s := &subscription{server: saved.Server, confirmed: saved.Confirmed}
		_, errEID := s.eid.Decode(saved.EID)
		_, errScope := s.scope.Decode(saved.Scope)
		if errEID != nil || errScope != nil {
			continue
		}
		c.byPrefix[s.eid] = s
		c.setNonce(s, &s.requestNonce, saved.RequestNonce)
		c.setNonce(s, &s.notifyNonce, saved.NotifyNonce)
	}
}
