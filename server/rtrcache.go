package server

import (
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// isRTRAskingForItsOwn reports whether an SMR has made an outside RTR ask for a prefix that is registered through it.
func (w *Worker) isRTRAskingForItsOwn(d *lisp.Datagram, mapping mapdb.Mapping) bool {
	sender := d.Remote.Addr()
	return w.request.Solicited && mapping.IsValid() && mapping.Source() == sender && w.policy.NAT().RTRAt(sender) != nil
}

// uncachedRecord is the answer to such a request. Open Overlay Router's RTR would overwrite its NAT
// binding with a record for the same prefix, and would remove the binding if it had no answer.
// So this one has another length, and a TTL of 0.
func uncachedRecord(mapping mapdb.Mapping, q *lisp.Query) lisp.Record {
	record := mapping.Record()
	record.EID = q.EID.First()
	if record.EID == mapping.EID() {
		record.EID = record.EID.Truncate(record.EID.Bits() - 1)
	}
	record.Encoding = q.Encoding
	record.TTL = 0
	return record
}
