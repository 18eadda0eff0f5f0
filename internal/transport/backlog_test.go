package transport

import (
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// oneWorker is a Transport whose only worker is the test.
type oneWorker struct {
	Transport
	handle Handler
}

func (w *oneWorker) Serve(newHandler func(lisp.Plane) Handler) { w.handle = newHandler(lisp.DataPlane) }
func (w *oneWorker) NewSender() Sender                         { return w }
func (w *oneWorker) Send(*lisp.Batch)                          {}

func TestBacklogKeepsOrderAndTimeWithinItsRoom(t *testing.T) {
	worker := new(oneWorker)
	backlog := NewBacklog(worker, 2*(1+datagramOverhead))
	buffer := []byte{0}
	arrive := func(n byte) {
		buffer[0] = n
		worker.handle([]lisp.Datagram{{Payload: buffer}}, time.Unix(int64(n), 0), new(lisp.Batch))
	}
	arrive(1)
	arrive(2)
	arrive(3)
	var got []byte
	backlog.Serve(func(lisp.Plane) Handler {
		return func(in []lisp.Datagram, now time.Time, _ *lisp.Batch) {
			got = append(got, in[0].Payload[0], byte(now.Unix()))
		}
	})
	arrive(4)
	if !slices.Equal(got, []byte{1, 1, 2, 2, 4, 4}) || backlog.Dropped() != 1 {
		t.Errorf("handled %v as payloads and times, and dropped %d", got, backlog.Dropped())
	}
}
