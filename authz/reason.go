package authz

import (
	"errors"

	"github.com/lispms/lispms/lisp"
)

// Reason says why a message, a record or a packet was refused. Its names are
// stable and appear in metrics, logs and the API; its numbers are not.
type Reason uint8

// Allowed is the zero Reason; the others are refusals.
const (
	Allowed Reason = iota

	Malformed
	UnknownAFI
	UnsupportedEID
	NestingTooDeep
	UnsupportedMessage
	UnexpectedMessage
	UnsupportedLISPSEC
	MessageTooLarge
	RateLimited
	TargetRateLimited
	UnsafeTarget

	ProbeRequest
	SolicitRequest
	NoReplyWanted
	NoITRRLOC
	ReplyFull

	UnknownPrefix
	WrongInstance
	SiteDisabled
	Unauthenticated
	UnsupportedMAC
	UnknownKeyID
	WrongKey
	Replay
	PrefixNotAllowed
	LocatorNotAllowed
	TooManyLocators
	TooManyETRs
	StaleVersion
	QuotaExceeded
	TableFull
	QueueFull
	StorageFailed

	UnknownSubscriber
	SubscriberDisabled
	SubscriberExpired
	InstanceNotAllowed
	SourceNotAllowed
	SubscriberRateLimited
	AssistanceEnded
	Encrypted
	UnsupportedPayload
	TTLExpired
	NoMapping
	NoUsableLocator
	NoGPELocator

	PubSubNotAllowed
	UnknownXTRID
	ITRRLOCNotAllowed
	ReplayedSubscription
	SubscriptionLimit
	WrongAckKey

	PeerUnavailable
	PeerQueueFull
	PeerLoop
	PeerOverclaim

	InternalError
	Loading

	NATDisabled
	SiteWithoutSubscriber
	NATUnauthenticated
	WrongRTR
	NoNATBinding
	PathRepeatsHop

	reasonCount
)

var reasonTexts = [reasonCount]struct{ name, description string }{
	Allowed: {"allowed", "allowed"},

	Malformed:  {"malformed", "the message is cut short or its fields contradict each other"},
	UnknownAFI: {"unknown_afi", "the message holds an address of an unknown family"},
	UnsupportedEID: {"unsupported_eid",
		"the EID is of a kind that is not served, such as a multicast group or a name over 30 characters"},
	NestingTooDeep:     {"nesting_too_deep", "an address is wrapped in too many LCAFs"},
	UnsupportedMessage: {"unsupported_message", "this kind of message is not supported"},
	UnexpectedMessage:  {"unexpected_message", "a reply or acknowledgement arrived that nothing was waiting for"},
	UnsupportedLISPSEC: {"unsupported_lisp_sec", "the request demands LISP-SEC, which is not supported"},
	MessageTooLarge:    {"message_too_large", "the message is over the limit of size or records"},
	RateLimited:        {"rate_limited", "the source address is over its rate limit"},
	TargetRateLimited:  {"target_rate_limited", "the address the answer would go to is over its rate limit"},
	UnsafeTarget:       {"unsafe_target", "the answer would go to an address or port that is never sent to"},

	ProbeRequest:   {"probe_request", "an RLOC probe is for a router, not for the mapping system"},
	SolicitRequest: {"solicit_request", "a Solicit-Map-Request is for a router, not for the mapping system"},
	NoReplyWanted:  {"no_reply_wanted", "the request asks for no reply"},
	NoITRRLOC:      {"no_itr_rloc", "the request names no ITR-RLOC that an answer can safely reach"},
	ReplyFull:      {"reply_full", "the answers to the request's records do not fit one packet"},

	UnknownPrefix:   {"unknown_prefix", "no site is configured with this prefix"},
	WrongInstance:   {"wrong_instance", "the site has that prefix in another instance"},
	SiteDisabled:    {"site_disabled", "the site is disabled"},
	Unauthenticated: {"unauthenticated", "the Map-Register carries no authentication"},
	UnsupportedMAC:  {"unsupported_mac", "the MAC algorithm or length is not accepted"},
	UnknownKeyID:    {"unknown_key_id", "the site has no key with this key ID"},
	WrongKey:        {"wrong_key", "wrong key: the MAC does not match the site's secret"},
	Replay: {"replay",
		"the Map-Register is a recording: it was seen before, or its nonce is too low for strict replay protection"},
	PrefixNotAllowed:  {"prefix_not_allowed", "the prefix is not allowed to this site"},
	LocatorNotAllowed: {"locator_not_allowed", "a locator is not allowed to this site"},
	TooManyLocators:   {"too_many_locators", "the prefix's locators would not fit one Map-Reply"},
	TooManyETRs:       {"too_many_etrs", "too many ETRs merge their locators into this prefix"},
	StaleVersion:      {"stale_version", "version skew: the map-version is older than the live one"},
	QuotaExceeded:     {"quota_exceeded", "the site has reached its quota of prefixes"},
	TableFull:         {"table_full", "the server holds as many mappings as limits.max_mappings allows"},
	QueueFull:         {"queue_full", "too many registrations are waiting for the disk"},
	StorageFailed:     {"storage_failed", "the change could not be written to disk"},

	UnknownSubscriber:     {"unknown_subscriber", "the outer source address belongs to no subscriber"},
	SubscriberDisabled:    {"subscriber_disabled", "the subscriber is disabled"},
	SubscriberExpired:     {"subscriber_expired", "the subscriber's service has expired"},
	InstanceNotAllowed:    {"instance_not_allowed", "the instance is not allowed to this subscriber"},
	SourceNotAllowed:      {"source_not_allowed", "the inner source is not among the subscriber's source EIDs"},
	SubscriberRateLimited: {"subscriber_rate_limited", "the subscriber is over its packet rate"},
	AssistanceEnded: {"assistance_ended",
		"assistance for this ITR and destination has reached its packet or time limit"},
	Encrypted:          {"encrypted", "the payload is encrypted, so its destination cannot be read"},
	UnsupportedPayload: {"unsupported_payload", "the payload is not IPv4, IPv6, Ethernet or NSH"},
	TTLExpired:         {"ttl_expired", "the outer TTL has run out"},
	NoMapping:          {"no_mapping", "no mapping covers the destination"},
	NoUsableLocator: {"no_usable_locator",
		"the mapping has no locator that is up, reachable from here and safe to send to"},
	NoGPELocator: {"no_gpe_locator", "the payload is not IP, and no usable locator speaks GPE"},

	PubSubNotAllowed: {"pubsub_not_allowed", "the subscriber has no pubsub keys, so it may not subscribe to mappings"},
	UnknownXTRID:     {"unknown_xtr_id", "the xTR-ID is not among the subscriber's pubsub.xtr_ids"},
	ITRRLOCNotAllowed: {"itr_rloc_not_allowed",
		"an ITR-RLOC of the subscription is not among the subscriber's addresses"},
	ReplayedSubscription: {"replayed_subscription", "the nonce is not greater than the last one of this xTR-ID and prefix"},
	SubscriptionLimit: {"subscription_limit",
		"there are too many subscriptions or Map-Notifies, so the request got the ordinary answer"},
	WrongAckKey: {"wrong_ack_key", "the Map-Notify-Ack is signed with none of the subscriber's keys"},

	PeerUnavailable: {"peer_unavailable", "the EID is another provider's, whose mapping system gave no answer"},
	PeerQueueFull:   {"peer_queue_full", "too many packets or requests are waiting for another provider's answer"},
	PeerLoop:        {"peer_loop", "another provider asked us about an EID that we hand to that provider"},
	PeerOverclaim:   {"peer_overclaim", "another provider's answer is not about the EID that was asked for"},

	InternalError: {"internal_error", "the message ran into a bug in lispms; the server's log has the details"},
	Loading:       {"loading", "this node is new, and answers nothing until it has the cluster's whole state"},

	NATDisabled: {"nat_disabled", "the router asks for NAT traversal, which is off: set nat.enabled"},
	SiteWithoutSubscriber: {"site_without_subscriber",
		"NAT traversal needs a subscriber to count the traffic under, and no subscriber lists this site in its sites"},
	NATUnauthenticated: {"nat_unauthenticated",
		"the router asks for NAT traversal without a key, as lispers.net does, and nat.unauthenticated is off"},
	WrongRTR: {"wrong_rtr", "the router uses an RTR for NAT traversal that this server does not offer"},
	NoNATBinding: {"no_nat_binding",
		"the router behind the NAT has yet to open a binding at the relay's port, or there is no room to note it"},
	PathRepeatsHop: {"path_repeats_hop", "an explicit locator path names the same hop twice"},
}

// Reasons lists every refusal.
func Reasons() []Reason {
	all := make([]Reason, 0, reasonCount-1)
	for r := Allowed + 1; r < reasonCount; r++ {
		all = append(all, r)
	}
	return all
}

// String returns the stable name, such as "wrong_key".
func (r Reason) String() string { return reasonTexts[r].name }

// Description returns the reason in words, for an operator.
func (r Reason) Description() string { return reasonTexts[r].description }

// ReasonOf returns the reason for an error of package lisp's decoders.
func ReasonOf(err error) Reason {
	switch {
	case err == nil:
		return Allowed
	case errors.Is(err, lisp.ErrUnknownAFI):
		return UnknownAFI
	case errors.Is(err, lisp.ErrUnsupportedEID):
		return UnsupportedEID
	case errors.Is(err, lisp.ErrTooDeep):
		return NestingTooDeep
	case errors.Is(err, lisp.ErrLISPSEC):
		return UnsupportedLISPSEC
	case errors.Is(err, lisp.ErrEncrypted):
		return Encrypted
	case errors.Is(err, lisp.ErrNextProtocol):
		return UnsupportedPayload
	}
	return Malformed
}
