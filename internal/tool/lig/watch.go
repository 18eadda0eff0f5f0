package lig

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"reflect"
	"time"

	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

const (
	watchTick = 100 * time.Millisecond
	// leaveTimeout leaves room for one repeat of the unsubscription.
	leaveTimeout = 1500 * time.Millisecond
)

// ErrRefused means that a Map-Reply came in place of a subscription.
var ErrRefused = errors.New("the subscription was refused")

// Update is a Map-Notify. Its JSON is a line of "lispms lig --watch --json".
type Update struct {
	Time time.Time `json:"time"`
	// Event is "subscribed" for the whole state, and "changed" for a publication.
	Event   string         `json:"event"`
	EID     string         `json:"eid"`
	From    netip.AddrPort `json:"from"`
	Records []Record       `json:"records"`
}

// Watch is a subscription to one EID (RFC 9437).
type Watch struct {
	// Query's Timeout is how long the subscription may stay unconfirmed.
	Query
	Key   subscribe.Key
	XTRID lisp.XTRID
	Show  func(Update) error
}

type watcher struct {
	Watch
	conn    *net.UDPConn
	client  *subscribe.Client
	out     lisp.Batch
	buffer  []byte
	leaving bool
	// wrongKey means that a Map-Notify with our nonce had another MAC.
	wrongKey bool
	// shown holds the records that were shown last.
	shown []Record
}

// Run shows the mapping and each change until ctx ends, and then unsubscribes.
func (watch Watch) Run(ctx context.Context) error {
	conn, err := listenToward(watch.Resolver)
	if err != nil {
		return fmt.Errorf("cannot reach %s: %w", watch.Resolver, err)
	}
	defer conn.Close()
	w := &watcher{Watch: watch, conn: conn, buffer: make([]byte, 1<<16)}
	w.client = subscribe.New(subscribe.Config{
		Source: func(netip.AddrPort) (netip.AddrPort, lisp.Identity, bool) {
			return localAddr(conn), lisp.Identity{XTRID: w.XTRID}, true
		},
		Keep: func(lisp.EID) bool { return !w.leaving },
	})
	w.client.Configure(w.Key, []netip.AddrPort{w.Resolver}, time.Now())
	w.client.Want(w.EID)
	defer w.unsubscribe()
	lastConfirmed := time.Now()
	for ctx.Err() == nil {
		if err := w.step(); err != nil {
			return err
		}
		if w.client.Confirmed() > 0 {
			lastConfirmed = time.Now()
		} else if time.Since(lastConfirmed) >= w.Timeout {
			return w.unconfirmed()
		}
	}
	return nil
}

func (w *watcher) unconfirmed() error {
	if w.wrongKey {
		return fmt.Errorf("%s signs with another key: check the secret and the key ID", w.Resolver)
	}
	return fmt.Errorf("%w to the subscription from %s in %s", ErrNoAnswer, w.Resolver, w.Timeout)
}

func (w *watcher) unsubscribe() {
	w.leaving = true
	w.client.Recheck()
	deadline := time.Now().Add(leaveTimeout)
	for {
		err := w.step()
		// Wait for the server's answer only if it ever confirmed the subscription.
		if err != nil || w.shown == nil || w.client.Len() == 0 || !time.Now().Before(deadline) {
			return
		}
	}
}

// step sends what is due, and waits a little for one message.
func (w *watcher) step() error {
	w.client.Tick(time.Now(), &w.out)
	if err := errors.Join(w.flush(), w.conn.SetReadDeadline(time.Now().Add(watchTick))); err != nil {
		return err
	}
	n, from, err := w.conn.ReadFromUDPAddrPort(w.buffer)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	} else if err != nil {
		return err
	}
	var event subscribe.Event
	var reply lisp.MapReply
	var notify lisp.MapNotify
	d := lisp.Datagram{Payload: w.buffer[:n], Remote: from}
	if reply.Decode(d.Payload) == nil {
		event = w.client.TakeReply(&reply, time.Now())
	} else if notify.Decode(d.Payload) == nil {
		event = w.client.TakeNotify(&notify, &d, time.Now(), &w.out)
	}
	return errors.Join(w.flush(), w.take(event, from))
}

func (w *watcher) flush() error {
	defer w.out.Reset()
	for _, d := range w.out.Datagrams {
		if _, err := w.conn.WriteToUDPAddrPort(d.Payload, d.Remote); err != nil {
			return fmt.Errorf("cannot reach %s: %w", d.Remote, err)
		}
	}
	return nil
}

func (w *watcher) take(event subscribe.Event, from netip.AddrPort) error {
	update := Update{Time: time.Now(), EID: w.EID.String(), From: from, Records: newRecords(event.Records)}
	switch event.Kind {
	case subscribe.Refused:
		return fmt.Errorf("%w by %s: %s", ErrRefused, from, event.Refusal())
	case subscribe.WrongKey:
		w.wrongKey = true
		return nil
	case subscribe.Confirmed:
		update.Event = "subscribed"
		if reflect.DeepEqual(update.Records, w.shown) {
			return nil // a renewal with nothing new
		}
	case subscribe.Published:
		update.Event = "changed"
	default:
		return nil
	}
	w.shown = update.Records
	return w.Show(update)
}
