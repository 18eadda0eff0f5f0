package webhook

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/events"
)

func TestSignatureMatchesThePublishedVector(t *testing.T) {
	key, err := ParseKey(authz.Secret("whsec_" + "MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"))
	got := sign(key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, []byte(`{"test": 2432232314}`))
	if err != nil || got != "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=" {
		t.Error(got, err)
	}
}

type memoryQueue struct {
	Queue
	events []events.Event
	done   uint64
}

func (q *memoryQueue) Claim(context.Context, string) (done, newest uint64, err error) {
	return q.done, q.events[len(q.events)-1].Position, nil
}

func (q *memoryQueue) After(_ context.Context, position uint64, _ int) ([]events.Event, error) {
	return slices.DeleteFunc(slices.Clone(q.events), func(e events.Event) bool { return e.Position <= position }), nil
}

func (q *memoryQueue) Done(_ context.Context, _ string, position uint64) error {
	q.done = position
	return nil
}

func TestSenderRetriesInOrderAndCountsWhatItDrops(t *testing.T) {
	now := time.Unix(1e9, 0)
	queue := &memoryQueue{}
	add := func(id string, kind events.Type, age time.Duration) {
		position := uint64(len(queue.events) + 3) // two have left the queue
		event := events.Event{Position: position, Type: kind, Time: now.Add(-age), Details: events.Details{ID: id}}
		queue.events = append(queue.events, event)
	}
	add("old", events.SiteDown, maxAge+time.Second)
	add("a", events.SiteDown, 0)
	add("unwanted", events.SiteUp, 0)
	add("b", events.SiteDown, 0)
	add("c", events.SiteDown, 0)
	answers := make(chan int, 20)
	for _, status := range slices.Concat([]int{503, 307, 204}, slices.Repeat([]int{400}, maxRejections), []int{200}) {
		answers <- status
	}
	close(answers)
	ids := make(chan string, 100)
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ids <- r.Header.Get("Webhook-Id")
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(max(<-answers, 200))
	}))
	defer receiver.Close()
	s := New(queue, slog.New(slog.DiscardHandler)).senderFor(Hook{URL: receiver.URL, Types: []events.Type{events.SiteDown}})
	s.now = func() time.Time { return now }
	var pauses []time.Duration
	for len(pauses) < 20 && queue.done < 7 {
		pauses = append(pauses, s.round(t.Context()))
	}
	var sent strings.Builder
	for len(ids) > 0 {
		sent.WriteString(<-ids)
	}
	status := s.currentStatus()
	got := fmt.Sprint(sent.String(), " ", pauses, status.Dropped, status.Delivered, status.Pending, " ", status.State)
	const want = "aaabbbbbbbbc [1s 2s 1s 2s 4s 8s 16s 30s 30s 0s] map[overflow:2 rejected:1 too_old:1] 2 0 ok"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
