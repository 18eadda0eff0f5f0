package api

import (
	"encoding/hex"
	"fmt"
	"net/http"
	"time"
)

// Subscription is one router's wish to be told when a prefix changes (RFC 9437).
type Subscription struct {
	Subscriber     string     `json:"subscriber"`
	XTRID          string     `json:"xtr_id"`
	EID            string     `json:"eid"`
	Instance       uint32     `json:"instance"`
	ITRRLOCs       []string   `json:"itr_rlocs" doc:"Where its Map-Notifies go."`
	Since          time.Time  `json:"since"`
	LastPublished  *time.Time `json:"last_published,omitempty" doc:"Absent if no change was published since the server started."`
	Unacknowledged bool       `json:"unacknowledged" doc:"Whether the last Map-Notify has had no Ack."`
}

// Publishing sums up the subscriptions.
type Publishing struct {
	Subscriptions   int    `json:"subscriptions"`
	Publications    uint64 `json:"publications"`
	Retransmissions uint64 `json:"retransmissions"`
	Unacknowledged  uint64 `json:"unacknowledged" doc:"Map-Notifies that were given up on."`
}

func (h *Handler) routeSubscriptions() {
	type filter struct {
		Paging
		Subscriber string `query:"subscriber" maxLength:"64"`
	}
	get(h, "/subscriptions", "list-subscriptions", "List the routers' subscriptions to mappings", func(in *filter) (Page[Subscription], error) {
		page := Page[Subscription]{Items: []Subscription{}}
		from, err := in.position()
		if err != nil {
			return page, err
		}
		if in.Subscriber != "" && h.Authority.Policy().Subscriber(in.Subscriber) == nil {
			return page, fail(http.StatusNotFound, fmt.Sprintf("there is no subscriber %q", in.Subscriber))
		}
		subscriptions, next := h.Publisher.List(in.Subscriber, from, in.Limit)
		for _, s := range subscriptions {
			shown := Subscription{
				Subscriber: s.Subscriber, XTRID: hex.EncodeToString(s.XTRID[:]), ITRRLOCs: Texts(s.ITRRLOCs),
				Since: s.Since.UTC(), LastPublished: unlessZero(s.LastPublished), Unacknowledged: s.Unacknowledged,
			}
			shown.EID, shown.Instance = split(s.EID)
			page.Items = append(page.Items, shown)
		}
		page.NextCursor = cursorAt(next)
		return page, nil
	})
}
