package mapdb

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/netip"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/lisp"
)

// The file's layout is described in docs/storage.md. A change that an earlier
// release would misread needs a new formatVersion and a migration.
const formatVersion = 1

var (
	// metaBucket holds formatKey. Its sequence is the number of live prefixes.
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
	// logBucket holds a logRecord for each kept revision. Since new keys come
	// last, a commit rewrites few pages. Its sequence is the last revision.
	logBucket = []byte("log")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func revisionKey(revision uint64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, 8), revision)
}

// appendChecksum appends the checksum of b[start:], since bbolt has none for its values.
func appendChecksum(b []byte, start int) []byte {
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b[start:], castagnoli))
}

// stripChecksum undoes appendChecksum, and reports whether the checksum was right.
func stripChecksum(b []byte) (content []byte, ok bool) {
	end := len(b) - 4
	if end < 0 || binary.BigEndian.Uint32(b[end:]) != crc32.Checksum(b[:end], castagnoli) {
		return nil, false
	}
	return b[:end], true
}

// logRecord is a prefix's whole state after a change.
type logRecord struct {
	eid           lisp.EID
	time          time.Time
	cause         Cause
	by            netip.Addr
	earlier       [historyDepth - 1]uint64 // its other kept revisions, newest first, then zeros
	registrations []byte                   // still encoded; set by decode
}

func (r *logRecord) appendTo(b []byte, revision uint64, result *entry) []byte {
	start := len(b)
	b = binary.AppendUvarint(b, revision)
	b = r.eid.AppendTo(b)
	b = binary.AppendUvarint(b, uint64(r.time.UnixMilli()))
	b = append(b, uint8(r.cause))
	b = appendAddr(b, r.by)
	for _, earlier := range r.earlier {
		if earlier != 0 {
			b = binary.AppendUvarint(b, revision-earlier)
		}
	}
	b = append(b, 0)
	for i := 0; result != nil && i < result.Value.len(); i++ {
		reg, _, _ := result.Value.at(i)
		b = appendSized(b, reg.stored)
	}
	return appendChecksum(b, start)
}

func (r *logRecord) decode(b []byte, revision uint64) error {
	content, ok := stripChecksum(b)
	in := reader{rest: content, bad: !ok}
	in.bad = in.number() != revision || in.bad
	var err error
	in.rest, err = r.eid.Decode(in.rest)
	r.time = time.UnixMilli(int64(in.number()))
	r.cause = Cause(in.byte())
	r.by = in.addr()
	clear(r.earlier[:])
	for i := 0; ; i++ {
		distance := in.number()
		if distance == 0 || i == len(r.earlier) {
			break
		}
		r.earlier[i] = revision - distance
	}
	r.registrations = in.rest
	if in.bad || err != nil || !r.eid.IsValid() || int(r.cause) >= len(causeNames) {
		return fmt.Errorf("%w: revision %d fails its check", ErrDamaged, revision)
	}
	return nil
}

func (r *logRecord) read(log *bbolt.Bucket, revision uint64) (found bool, err error) {
	stored := log.Get(revisionKey(revision))
	if stored == nil {
		return false, nil
	}
	err = r.decode(stored, revision)
	return err == nil, err
}

// entry returns the state that the record holds, or nil if the prefix has no mapping.
func (r *logRecord) entry(registrations *registrationCache, revision uint64, l lease) (*entry, error) {
	var room [maxETRs + 1]binding
	bindings := room[:0]
	in := reader{rest: r.registrations}
	for len(in.rest) > 0 {
		reg, err := registrations.load(in.sized())
		if err != nil {
			return nil, fmt.Errorf("revision %d: %w", revision, err)
		}
		bindings = append(bindings, binding{sharedRegistration: reg, lease: l})
	}
	if len(bindings) == 0 {
		return nil, nil
	}
	e, _ := newEntry(r.eid, bindings)
	e.Value.revision = revision
	return e, nil
}

// These bits of the stored flag byte come after those of Registration.flags.
const (
	replicatedFlag = 1 << 5
	// traversalFlag announces fields after the record, where the first release does not look.
	traversalFlag = 1 << 6
)

// flags returns the fields of the stored flag byte, from its lowest bit.
func (r *Registration) flags() [5]*bool {
	return [...]*bool{&r.Static, &r.ProxyReply, &r.Merge, &r.ETR.HasIdentity, &r.ETR.Auth.SkipIdentity}
}

func appendRegistration(b []byte, r *Registration) []byte {
	var flags uint8
	for i, set := range r.flags() {
		if *set {
			flags |= 1 << i
		}
	}
	replicated := r.Stamp != 0 || r.Node != ""
	if replicated {
		flags |= replicatedFlag
	}
	if r.ETR.NAT.Route != NoNAT {
		flags |= traversalFlag
	}
	b = append(b, flags)
	b = appendSized(b, r.Site)
	b = binary.AppendUvarint(b, uint64(r.Lifetime/time.Second))
	b = appendAddr(b, r.ETR.Addr)
	b = appendAddr(b, r.ETR.Via)
	if r.ETR.HasIdentity {
		b = append(b, r.ETR.Identity.XTRID[:]...)
		b = binary.AppendUvarint(b, r.ETR.Identity.SiteID)
	}
	b = append(b, r.ETR.Auth.KeyID, uint8(r.ETR.Auth.Algorithm), uint8(r.ETR.Auth.Length))
	b = binary.AppendUvarint(b, r.ETR.KeyPrint)
	if replicated {
		b = binary.AppendUvarint(b, r.Stamp)
		b = appendSized(b, r.Node)
	}
	record := lisp.Record{Locators: r.Locators, TTL: r.TTL, Version: r.Version, Action: r.Action}
	b = record.AppendTo(b)
	if flags&traversalFlag != 0 {
		b = appendTraversal(b, &r.ETR.NAT)
	}
	return b
}

func appendTraversal(b []byte, t *Traversal) []byte {
	b = append(b, uint8(t.Route))
	b = binary.AppendUvarint(b, uint64(t.Port))
	b = binary.AppendUvarint(b, uint64(t.ViaPort))
	b = appendAddr(b, t.Private)
	return binary.AppendUvarint(b, t.Name)
}

func (r *reader) traversal() (t Traversal) {
	t.Route = Route(r.byte())
	t.Port = uint16(r.number())
	t.ViaPort = uint16(r.number())
	t.Private = r.addr()
	t.Name = r.number()
	r.bad = r.bad || t.Route > OutsideRTR
	return t
}

func decodeRegistration(b []byte) (r Registration, err error) {
	in := reader{rest: b}
	flags := in.byte()
	for i, set := range r.flags() {
		*set = flags&(1<<i) != 0
	}
	r.Site = string(in.sized())
	r.Lifetime = time.Duration(in.number()) * time.Second
	r.ETR.Addr = in.addr()
	r.ETR.Via = in.addr()
	if r.ETR.HasIdentity {
		copy(r.ETR.Identity.XTRID[:], in.take(uint64(len(lisp.XTRID{}))))
		r.ETR.Identity.SiteID = in.number()
	}
	r.ETR.Auth.KeyID = in.byte()
	r.ETR.Auth.Algorithm = lisp.Algorithm(in.byte())
	r.ETR.Auth.Length = uint16(in.byte())
	r.ETR.KeyPrint = in.number()
	if flags&replicatedFlag != 0 {
		r.Stamp = in.number()
		r.Node = string(in.sized())
	}
	var record lisp.Record
	in.rest, err = record.Decode(in.rest)
	if flags&traversalFlag != 0 {
		r.ETR.NAT = in.traversal()
	}
	if err != nil || in.bad {
		return r, fmt.Errorf("%w: a registration cannot be read", ErrDamaged)
	}
	r.Locators = record.Locators
	r.TTL = record.TTL
	r.Version = record.Version
	r.Action = record.Action
	return r, nil
}

// appendSized appends s behind its length.
func appendSized(b []byte, s string) []byte {
	b = binary.AppendUvarint(b, uint64(len(s)))
	return append(b, s...)
}

func appendAddr(b []byte, a netip.Addr) []byte {
	b = append(b, uint8(a.BitLen()/8))
	b, _ = a.WithZone("").AppendBinary(b) // never fails
	return b
}

// reader decodes stored fields. Past the end of its input it returns zeros and sets bad,
// so that a caller needs to check only once.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) take(n uint64) (b []byte) {
	if n > uint64(len(r.rest)) {
		r.rest = nil
		r.bad = true
		return nil
	}
	b = r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) byte() uint8 {
	b := r.take(1)
	if b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest = nil
		r.bad = true
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) sized() []byte { return r.take(r.number()) }

func (r *reader) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(r.sized())
	return a
}
