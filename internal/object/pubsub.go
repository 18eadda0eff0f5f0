package object

import (
	"cmp"
	"encoding/hex"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

const defaultSubscriptions = 1000

// PubSub is the document form of an authz.PubSub.
type PubSub struct {
	Keys             []Key    `json:"keys,omitempty"`
	XTRIDs           []string `json:"xtr_ids,omitempty"`
	MaxSubscriptions int      `json:"max_subscriptions,omitempty"`
}

func (p *PubSub) compile(at *yamlconf.Field) *authz.PubSub {
	compiled := &authz.PubSub{
		Keys:             compileKeys(at.Key("keys"), p.Keys),
		MaxSubscriptions: cmp.Or(at.Key("max_subscriptions").Count(p.MaxSubscriptions), defaultSubscriptions),
	}
	for i, text := range yamlconf.Each(at, p.XTRIDs) {
		id, err := hex.DecodeString(text)
		if err != nil || len(id) != len(lisp.XTRID{}) {
			at.Key("xtr_ids").Item(i).Fail("expected 32 hexadecimal digits")
			continue
		}
		compiled.XTRIDs = append(compiled.XTRIDs, lisp.XTRID(id))
	}
	return compiled
}

// PubSubKeys returns the subscriber's keys, if it has any.
func (s Subscriber) PubSubKeys() []Key { return yamlconf.ValueOr(s.PubSub, PubSub{}).Keys }

// WithPubSubKeys returns a copy with other keys. One without pubsub stays without.
func (s Subscriber) WithPubSubKeys(keys []Key) Subscriber {
	if s.PubSub != nil {
		changed := *s.PubSub
		changed.Keys = keys
		s.PubSub = &changed
	}
	return s
}
