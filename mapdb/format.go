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

// The file's layout is described in docs/storage.md. Any change to what is
// written here needs a new formatVersion and a migration.
const formatVersion = 1

var (
	// metaBucket holds formatKey. Its sequence is the number of live prefixes.
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
	// logBucket holds a logRecord for each kept revision. Keys in arrival order
	// make a commit dirty few pages. Its sequence is the last revision.
	logBucket = []byte("log")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func revisionKey(revision uint64) []byte { return binary.BigEndian.AppendUint64(nil, revision) }

// seal appends the checksum of b[start:], since bbolt has none for its values.
func seal(b []byte, start int) []byte {
	return binary.BigEndian.AppendUint32(b, crc32.Checksum(b[start:], castagnoli))
}

func unseal(b []byte) (content []byte, ok bool) {
	end := len(b) - 4
	if end < 0 || binary.BigEndian.Uint32(b[end:]) != crc32.Checksum(b[:end], castagnoli) {
		return nil, false
	}
	return b[:end], true
}

// logRecord is a prefix's whole state after a change.
type logRecord struct {
	eid     lisp.EID
	time    time.Time
	cause   Cause
	by      netip.Addr
	earlier [historyDepth - 1]uint64 // its other kept revisions, newest first, then zeros
	claims  []byte                   // as stored; set by decode
}

func (r *logRecord) appendTo(b []byte, revision uint64, result *entry) []byte {
	start := len(b)
	b = r.eid.AppendTo(binary.AppendUvarint(b, revision))
	b = binary.AppendUvarint(b, uint64(r.time.UnixMilli()))
	b = appendAddr(append(b, uint8(r.cause)), r.by)
	for _, earlier := range r.earlier {
		if earlier != 0 {
			b = binary.AppendUvarint(b, revision-earlier)
		}
	}
	b = append(b, 0)
	for i := 0; result != nil && i < result.Value.len(); i++ {
		c, _, _ := result.Value.at(i)
		b = append(binary.AppendUvarint(b, uint64(len(c.stored))), c.stored...)
	}
	return seal(b, start)
}

func (r *logRecord) decode(b []byte, revision uint64) error {
	content, ok := unseal(b)
	in := reader{rest: content, bad: !ok}
	in.bad = in.number() != revision || in.bad
	var err error
	in.rest, err = r.eid.Decode(in.rest)
	r.time, r.cause, r.by = time.UnixMilli(int64(in.number())), Cause(in.byte()), in.addr()
	clear(r.earlier[:])
	for i := 0; ; i++ {
		distance := in.number()
		if distance == 0 || i == len(r.earlier) {
			break
		}
		r.earlier[i] = revision - distance
	}
	if r.claims = in.rest; in.bad || err != nil || !r.eid.IsValid() || int(r.cause) >= len(causeNames) {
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
func (r *logRecord) entry(claims *claimCache, revision uint64, l lease) (*entry, error) {
	var room [maxETRs + 1]holder
	holders := room[:0]
	for in := (reader{rest: r.claims}); len(in.rest) > 0; {
		c, err := claims.load(in.sized())
		if err != nil {
			return nil, fmt.Errorf("revision %d: %w", revision, err)
		}
		holders = append(holders, holder{claim: c, lease: l})
	}
	if len(holders) == 0 {
		return nil, nil
	}
	e, _ := newEntry(r.eid, holders)
	e.Value.revision = revision
	return e, nil
}

// replicatedFlag follows those of flags.
const replicatedFlag = 1 << 5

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
	b = append(binary.AppendUvarint(append(b, flags), uint64(len(r.Site))), r.Site...)
	b = binary.AppendUvarint(b, uint64(r.Lifetime/time.Second))
	b = appendAddr(appendAddr(b, r.ETR.Addr), r.ETR.Via)
	if r.ETR.HasIdentity {
		b = binary.AppendUvarint(append(b, r.ETR.Identity.XTRID[:]...), r.ETR.Identity.SiteID)
	}
	b = append(b, r.ETR.Auth.KeyID, uint8(r.ETR.Auth.Algorithm), uint8(r.ETR.Auth.Length))
	b = binary.AppendUvarint(b, r.ETR.KeyPrint)
	if replicated {
		b = append(binary.AppendUvarint(binary.AppendUvarint(b, r.Stamp), uint64(len(r.Node))), r.Node...)
	}
	record := lisp.Record{Locators: r.Locators, TTL: r.TTL, Version: r.Version, Action: r.Action}
	return record.AppendTo(b)
}

func decodeRegistration(b []byte) (r Registration, err error) {
	in := reader{rest: b}
	flags := in.byte()
	for i, set := range r.flags() {
		*set = flags&(1<<i) != 0
	}
	r.Site, r.Lifetime = string(in.sized()), time.Duration(in.number())*time.Second
	r.ETR.Addr, r.ETR.Via = in.addr(), in.addr()
	if r.ETR.HasIdentity {
		copy(r.ETR.Identity.XTRID[:], in.take(uint64(len(lisp.XTRID{}))))
		r.ETR.Identity.SiteID = in.number()
	}
	r.ETR.Auth.KeyID, r.ETR.Auth.Algorithm, r.ETR.Auth.Length = in.byte(), lisp.Algorithm(in.byte()), uint16(in.byte())
	r.ETR.KeyPrint = in.number()
	if flags&replicatedFlag != 0 {
		r.Stamp, r.Node = in.number(), string(in.sized())
	}
	var record lisp.Record
	if _, err := record.Decode(in.rest); err != nil || in.bad {
		return r, fmt.Errorf("%w: a registration cannot be read", ErrDamaged)
	}
	r.Locators, r.TTL, r.Version, r.Action = record.Locators, record.TTL, record.Version, record.Action
	return r, nil
}

func appendAddr(b []byte, a netip.Addr) []byte {
	b, _ = a.WithZone("").AppendBinary(append(b, uint8(a.BitLen()/8))) // never fails
	return b
}

// reader gives zeros once it has run out, and remembers that it did.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) take(n uint64) (b []byte) {
	if n > uint64(len(r.rest)) {
		r.rest, r.bad = nil, true
		return nil
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) byte() uint8 {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.bad = nil, true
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
