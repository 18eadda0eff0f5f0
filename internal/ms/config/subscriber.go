package config

import (
	"fmt"
	"math"
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

// Subscriber is the document form of an authz.Subscriber.
type Subscriber struct {
	Name             string   `json:"name" required:"false"`
	Description      string   `json:"description,omitempty"`
	RLOCs            []string `json:"rlocs,omitempty"`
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

// Assist ends assistance for one ITR and destination. Zero is no limit.
type Assist struct {
	MaxPackets  int    `json:"max_packets,omitempty"`
	MaxDuration string `json:"max_duration,omitempty"`
}

// Compile checks the subscriber by itself. Its error is of type Problems.
func (s Subscriber) Compile() (authz.Subscriber, error) {
	return compileAlone(func(at *place) authz.Subscriber { return s.compile(at, claims[netip.Prefix]{}) })
}

func (s Subscriber) compile(at *place, owned claims[netip.Prefix]) authz.Subscriber {
	assist := valueOr(s.Assist, Assist{})
	subscriber := authz.Subscriber{
		Name:             at.key("name").objectName(s.Name),
		RLOCs:            at.key("rlocs").rlocPrefixes(s.RLOCs),
		PacketsPerSecond: at.key("packets_per_second").upTo(maxCount, s.PacketsPerSecond),
		MaxPackets:       at.key("assist").key("max_packets").upTo(maxCount, assist.MaxPackets),
		MaxDuration:      at.key("assist").key("max_duration").duration(assist.MaxDuration),
		Expires:          at.key("expires").instant(s.Expires),
		ReplyPort:        uint16(at.key("reply_port").upTo(math.MaxUint16, s.ReplyPort)),
		Disabled:         s.Disabled,
		KeepNonce:        s.KeepNonce,
	}
	at.key("description").description(s.Description)
	if len(s.RLOCs) == 0 {
		at.key("rlocs").fail("expected at least one address or prefix")
	}
	for i, prefix := range subscriber.RLOCs {
		if prefix.IsValid() {
			owned.claim(prefix, at.key("rlocs").item(i))
		}
	}
	for i, text := range s.SourceEIDs {
		item := at.key("source_eids").item(i)
		eid := item.eid(text)
		if eid.Instance() != 0 {
			item.fail("expected no instance here: source EIDs apply in each of the subscriber's instances")
		}
		subscriber.SourceEIDs = append(subscriber.SourceEIDs, eid)
	}
	byDataBits := map[uint32]uint32{}
	for i, instance := range s.Instances {
		if other, taken := byDataBits[instance&lisp.MaxDataInstance]; taken && other != instance {
			at.key("instances").item(i).fail(fmt.Sprintf("expected other low 24 bits than those of %d, since a data header holds no more", other))
		}
		byDataBits[instance&lisp.MaxDataInstance] = instance
		subscriber.Instances = append(subscriber.Instances, instance)
	}
	if s.PubSub != nil {
		subscriber.PubSub = s.PubSub.compile(at.key("pubsub"))
	}
	return subscriber
}
