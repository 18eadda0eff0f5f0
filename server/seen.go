package server

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/lispms/lispms/mapdb"
)

// seenTable has the stored part of seenSites. A row's key is the site's name, a zero, and the number of a chunk.
// Its value is how many messages the site had sent when it was written, and then the chunk's entries.
const seenTable mapdb.Table = "seen"

const (
	// maxSeen is how many different Map-Registers of a site are remembered: those of 8 hours, at one in 15 s.
	maxSeen = 2048
	// seenChunk is how many entries share a row, so that a new one costs a small write.
	seenChunk = 32

	seenCountSize = 8
	seenEntrySize = 8
)

// sighting is what is remembered of a message.
type sighting uint8

const (
	unseen sighting = iota
	// seenLast means from the same source, and as the site's latest message.
	seenLast
	// seenEarlier means from the same source, but before other messages.
	seenEarlier
	seenElsewhere
)

type seenEntry struct{ digest, source uint32 }

// seenMessages is a ring of one site's latest Map-Registers.
type seenMessages struct {
	mu      sync.Mutex
	entries []seenEntry
	// count is how many have ever been noted, and saved how many of them are on disk.
	count, saved uint64
}

// note reports what is known of a message, and remembers it if that is nothing.
func (s *seenMessages) note(digest, source uint32) sighting {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.IndexFunc(s.entries, func(e seenEntry) bool { return e.digest == digest })
	switch {
	case i < 0:
		s.put(s.count, seenEntry{digest, source})
		s.count++
		return unseen
	case s.entries[i].source != source:
		return seenElsewhere
	case uint64(i) == (s.count-1)%maxSeen:
		return seenLast
	}
	return seenEarlier
}

func (s *seenMessages) put(number uint64, e seenEntry) {
	i := int(number % maxSeen)
	for len(s.entries) <= i {
		s.entries = append(s.entries, seenEntry{})
	}
	s.entries[i] = e
}

// unsaved returns the rows that have changed, by chunk, and the count that they go up to.
func (s *seenMessages) unsaved() (rows map[uint8][]byte, count uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.saved == s.count {
		return nil, s.count
	}
	rows = map[uint8][]byte{}
	oldest := max(s.saved, s.count-min(s.count, maxSeen))
	for number := oldest - oldest%seenChunk; number < s.count; number += seenChunk {
		start := int(number % maxSeen)
		row := binary.BigEndian.AppendUint64(nil, s.count)
		for _, e := range s.entries[start:min(start+seenChunk, len(s.entries))] {
			row = binary.BigEndian.AppendUint32(row, e.digest)
			row = binary.BigEndian.AppendUint32(row, e.source)
		}
		rows[uint8(start/seenChunk)] = row
	}
	return rows, s.count
}

// save writes what is new of a site. It holds no lock meanwhile, so that no worker waits for the disk.
func (s *seenMessages) save(tx *mapdb.Tx, site string) {
	rows, count := s.unsaved()
	if rows == nil {
		return
	}
	for chunk, row := range rows {
		tx.Put(seenTable, append(sitePrefix(site), chunk), row)
	}
	tx.OnCommit(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.saved = max(s.saved, count)
	})
}

func (s *seenMessages) load(chunk uint8, row []byte) {
	s.count = max(s.count, binary.BigEndian.Uint64(row))
	s.saved = s.count
	number := uint64(chunk) * seenChunk
	for e := range slices.Chunk(row[seenCountSize:], seenEntrySize) {
		s.put(number, seenEntry{digest: binary.BigEndian.Uint32(e), source: binary.BigEndian.Uint32(e[4:])})
		number++
	}
}

// seenSites has a *seenMessages for the name of each site that needs one.
type seenSites struct{ sites sync.Map }

func (t *seenSites) of(site string) *seenMessages {
	found, known := t.sites.Load(site)
	if !known {
		found, _ = t.sites.LoadOrStore(site, new(seenMessages))
	}
	return found.(*seenMessages)
}

func (t *seenSites) load(db *mapdb.DB) error {
	return db.Scan(seenTable, nil, func(key, row []byte) bool {
		site, chunk, _ := bytes.Cut(key, []byte{0})
		if len(chunk) == 1 && len(row) > seenCountSize && len(row)%seenEntrySize == 0 {
			t.of(string(site)).load(chunk[0], row)
		}
		return true
	})
}

// SaveSeen stores which Map-Registers have been seen, so that a recording is known after a restart too.
// One that changes something is stored with its change. For the refreshes, call this each minute and before a stop.
func (s *Server) SaveSeen(now time.Time) error {
	policy := s.cfg.Authority.Policy()
	changed := map[string]*seenMessages{}
	for key, value := range s.seen.sites.Range {
		site := key.(string)
		messages := value.(*seenMessages)
		if policy.Site(site) == nil {
			s.seen.sites.Delete(site) // ForgetSite has removed its rows
		} else if messages.hasUnsaved() {
			changed[site] = messages
		}
	}
	// Registrations are written in between the portions.
	for sites := range slices.Chunk(slices.Sorted(maps.Keys(changed)), maxBatch) {
		err := s.cfg.DB.Update(now, func(tx *mapdb.Tx) error {
			for _, site := range sites {
				if s.cfg.Authority.Policy().Site(site) != nil {
					changed[site].save(tx, site)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *seenMessages) hasUnsaved() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.saved < s.count
}
