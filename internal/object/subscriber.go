package object

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// Subscriber is the document form of an authz.Subscriber.
type Subscriber struct {
	Name             string   `json:"name" required:"false"`
	Customer         string   `json:"customer,omitempty"`
	Description      string   `json:"description,omitempty"`
	RLOCs            []string `json:"rlocs,omitempty"`
	Sites            []string `json:"sites,omitempty"`
	SourceEIDs       []string `json:"source_eids,omitempty"`
	Instances        []uint32 `json:"instances,omitempty"`
	PacketsPerSecond int      `json:"packets_per_second,omitempty"`
	Assist           *Assist  `json:"assist,omitempty"`
	Disabled         bool     `json:"disabled,omitempty"`
	KeepNonce        bool     `json:"keep_nonce,omitempty"`
	ReplyPort        int      `json:"reply_port,omitempty"`
	Expires          string   `json:"expires,omitempty"`
	PubSub           *PubSub  `json:"pubsub,omitempty"`
}

// Assist limits how much the relay forwards from one ITR to one destination. Zero is no limit.
type Assist struct {
	MaxPackets  int    `json:"max_packets,omitempty"`
	MaxDuration string `json:"max_duration,omitempty"`
}

// Compile checks the subscriber by itself.
func (s Subscriber) Compile() (authz.Subscriber, error) {
	return yamlconf.Compile(func(at *yamlconf.Field) authz.Subscriber {
		return s.compile(at, newSubscriberClaims())
	})
}

// subscriberClaims holds what only one subscriber may have.
type subscriberClaims struct {
	rlocs yamlconf.Unique[netip.Prefix]
	sites yamlconf.Unique[string]
}

func newSubscriberClaims() subscriberClaims {
	return subscriberClaims{rlocs: yamlconf.Unique[netip.Prefix]{}, sites: yamlconf.Unique[string]{}}
}

// compile adds the subscriber's claims to those of the subscribers before it.
func (s Subscriber) compile(at *yamlconf.Field, claims subscriberClaims) authz.Subscriber {
	assist := yamlconf.ValueOr(s.Assist, Assist{})
	subscriber := authz.Subscriber{
		Name:             ReadName(at.Key("name"), s.Name),
		Customer:         readOwner(at, s.Customer),
		RLOCs:            at.Key("rlocs").Prefixes(s.RLOCs),
		PacketsPerSecond: at.Key("packets_per_second").Count(s.PacketsPerSecond),
		MaxPackets:       at.Key("assist").Key("max_packets").Count(assist.MaxPackets),
		MaxDuration:      at.Key("assist").Key("max_duration").Duration(assist.MaxDuration),
		Expires:          at.Key("expires").Time(s.Expires),
		ReplyPort:        at.Key("reply_port").Uint16(s.ReplyPort),
		Disabled:         s.Disabled,
		KeepNonce:        s.KeepNonce,
	}
	CheckDescription(at.Key("description"), s.Description)
	if len(s.RLOCs) == 0 && len(s.Sites) == 0 {
		at.Key("rlocs").Fail("expected at least one address or prefix, or else a site in sites")
	}
	for i, name := range yamlconf.Each(at, s.Sites) {
		item := at.Key("sites").Item(i)
		site := ReadName(item, name)
		claims.sites.Add(site, item)
		subscriber.Sites = append(subscriber.Sites, site)
	}
	for i, prefix := range yamlconf.Each(at, subscriber.RLOCs) {
		if prefix.IsValid() {
			claims.rlocs.Add(prefix, at.Key("rlocs").Item(i))
		}
	}
	for i, text := range yamlconf.Each(at, s.SourceEIDs) {
		item := at.Key("source_eids").Item(i)
		eid := parseEID(item, text)
		if eid.Instance() != 0 {
			item.Fail("expected no instance here: source EIDs apply in each of the subscriber's instances")
		}
		subscriber.SourceEIDs = append(subscriber.SourceEIDs, eid)
	}
	byLowBits := map[uint32]uint32{}
	for i, instance := range yamlconf.Each(at, s.Instances) {
		lowBits := instance & lisp.MaxDataInstance
		other, seen := byLowBits[lowBits]
		if seen && other != instance {
			item := at.Key("instances").Item(i)
			item.Failf("expected other low 24 bits than those of %d, since a data header holds no more", other)
		}
		byLowBits[lowBits] = instance
		subscriber.Instances = append(subscriber.Instances, instance)
	}
	if s.PubSub != nil {
		subscriber.PubSub = s.PubSub.compile(at.Key("pubsub"))
	}
	return subscriber
}
