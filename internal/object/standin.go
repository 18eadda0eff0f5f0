package object

import "slices"

// standIn is checked in the place of a secret that the server will fill in. It is never stored.
const standIn Secret = "stands in for a secret"

// WithStandIns returns a copy for checks only, in which no secret is missing.
func (s Set) WithStandIns() Set {
	s.Sites = slices.Clone(s.Sites)
	for i, site := range s.Sites {
		s.Sites[i] = site.WithStandIns()
	}
	s.Subscribers = slices.Clone(s.Subscribers)
	for i, subscriber := range s.Subscribers {
		s.Subscribers[i] = subscriber.WithStandIns()
	}
	return s
}

// WithStandIns is Set.WithStandIns for one site.
func (s Site) WithStandIns() Site {
	s.Keys = fillWithStandIns(s.Keys)
	return s
}

// WithStandIns is Set.WithStandIns for one subscriber.
func (s Subscriber) WithStandIns() Subscriber {
	return s.WithPubSubKeys(fillWithStandIns(s.PubSubKeys()))
}

func fillWithStandIns(keys []Key) []Key {
	if keys == nil {
		return []Key{{Secret: standIn}}
	}
	keys = slices.Clone(keys)
	for i := range keys {
		if keys[i].Secret == "" {
			keys[i].Secret = standIn
		}
	}
	return keys
}
