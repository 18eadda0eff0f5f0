package relay

import (
	"time"

	"github.com/lispms/lispms/authz"
)

// isAssistance reports whether a packet is relayed only until its ITR has the mapping.
// Traffic to or from a site behind a NAT has no other way.
func (p *packet) isAssistance() bool { return p.recipient == nil && !p.fromNAT }

// mayBeAnswered reports whether the sender is entitled to an Unsolicited Map-Reply, and can receive one.
func (p *packet) mayBeAnswered() bool { return p.subscriber != nil && !p.fromNAT }

// payers returns the subscribers under whose rate and usage a packet counts. Either may be nil.
func (p *packet) payers() (sender, recipient *authz.ActiveSubscriber) {
	if p.recipient == nil || p.fromNAT && p.subscriber != p.recipient {
		return p.subscriber, p.recipient
	}
	return nil, p.recipient
}

// checkRates asks allow about the payers. It is one of ActiveSubscriber's AllowPacket and WithinRate.
func (p *packet) checkRates(allow func(*authz.ActiveSubscriber, time.Time) bool, now time.Time) authz.Reason {
	sender, recipient := p.payers()
	if sender != nil && !allow(sender, now) {
		p.recipient = nil // the drop is the sender's
		return authz.SubscriberRateLimited
	}
	if recipient != nil && !allow(recipient, now) {
		return authz.SubscriberRateLimited
	}
	return authz.Allowed
}

// addUsage counts a forwarded packet of size bytes.
func (p *packet) addUsage(size uint64) {
	sender, recipient := p.payers()
	if p.binding == nil {
		recipient = nil // the node that has the binding counts it
	}
	for _, payer := range [...]*authz.ActiveSubscriber{sender, recipient} {
		if payer != nil {
			payer.Usage.Packets.Add(1)
			payer.Usage.Bytes.Add(size)
		}
	}
}
