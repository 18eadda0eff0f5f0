package config

import (
	"cmp"
	"encoding/hex"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const (
	defaultSubscriptions = 1000
	maxTemporaryMinutes  = 7 * 24 * 60
)

// PubSub is the document form of an authz.PubSub.
type PubSub struct {
	Keys             []Key    `json:"keys,omitempty"`
	XTRIDs           []string `json:"xtr_ids,omitempty"`
	MaxSubscriptions int      `json:"max_subscriptions,omitempty"`
}

func (p *PubSub) compile(at *place) *authz.PubSub {
	compiled := &authz.PubSub{
		Keys:             at.key("keys").sharedKeys(p.Keys, false),
		MaxSubscriptions: cmp.Or(at.key("max_subscriptions").upTo(maxCount, p.MaxSubscriptions), defaultSubscriptions),
	}
	for i, text := range p.XTRIDs {
		if id, err := hex.DecodeString(text); err != nil || len(id) != len(lisp.XTRID{}) {
			at.key("xtr_ids").item(i).fail("expected 32 hexadecimal digits")
		} else {
			compiled.XTRIDs = append(compiled.XTRIDs, lisp.XTRID(id))
		}
	}
	return compiled
}

// PubSubKeys returns the subscriber's keys, if it has any.
func (s Subscriber) PubSubKeys() []Key { return valueOr(s.PubSub, PubSub{}).Keys }

// WithPubSubKeys returns a copy with other keys. One without pubsub stays without.
func (s Subscriber) WithPubSubKeys(keys []Key) Subscriber {
	if s.PubSub != nil {
		changed := *s.PubSub
		changed.Keys, s.PubSub = keys, &changed
	}
	return s
}
