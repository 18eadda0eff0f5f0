package catalog

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

const (
	auditTable mapdb.Table = "audit"
	// auditLength is how many entries are kept.
	auditLength = 10_000
	// maxAuditedEdits keeps one import from pushing out the whole log.
	maxAuditedEdits = 100
)

// Actor is who makes a change.
type Actor struct {
	Name   string `json:"actor"`
	Source string `json:"source,omitempty"`
}

// AuditEntry is one change. Its JSON is what is stored.
type AuditEntry struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	Actor
	Action  string   `json:"action"`
	Kind    string   `json:"kind"`
	Name    string   `json:"name,omitempty"`
	Changes []string `json:"changes,omitempty"`
}

// auditKey sorts the newest first.
func auditKey(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, ^id) }

func newestAudit(tx *mapdb.Tx) (id uint64) {
	tx.Scan(auditTable, nil, func(key, _ []byte) bool {
		id = ^binary.BigEndian.Uint64(key)
		return false
	})
	return id
}

// LastAudit returns the ID of the newest entry.
func (c *Catalog) LastAudit() uint64 { return c.lastAudit.Load() }

// Audit returns up to limit entries, from one ID down.
func (c *Catalog) Audit(from uint64, limit int) (entries []AuditEntry, err error) {
	var damage error
	err = c.db.Scan(auditTable, auditKey(from), func(_, value []byte) bool {
		var entry AuditEntry
		damage = json.Unmarshal(value, &entry)
		entries = append(entries, entry)
		return damage == nil && len(entries) < limit
	})
	return entries, cmp.Or(err, damage)
}

func (c *Catalog) audit(tx *mapdb.Tx, p *plan, by Actor, now time.Time) {
	id := c.LastAudit()
	for _, entry := range slices.Concat(
		describe(sites, p.sites, func(s object.Site) []byte { return encode(WithoutSecrets(s)) }),
		describe(subscribers, p.subscribers, func(s object.Subscriber) []byte { return encode(SubscriberWithoutSecrets(s)) }),
		describe(mappings, p.mappings, encode),
		describe(tokens, p.tokens, func(t object.Token) []byte { return encode(map[string]string{"role": t.Role}) }),
	) {
		id++
		entry.ID, entry.Time, entry.Actor = id, now.UTC(), by
		tx.Put(auditTable, auditKey(id), encode(entry))
		tx.Delete(auditTable, auditKey(id-auditLength))
	}
	tx.OnCommit(func() { c.lastAudit.Store(id) })
}

// describe takes a function that gives the JSON which may be shown of a document.
func describe[T Document](k kind, edits []edit[T], shown func(T) []byte) (entries []AuditEntry) {
	if len(edits) > maxAuditedEdits {
		counts := map[string]int{}
		for _, e := range edits {
			counts[e.action()]++
		}
		summary := fmt.Sprintf("%d created, %d changed, %d deleted", counts["create"], counts["change"], counts["delete"])
		return []AuditEntry{{Action: "bulk", Kind: string(k), Changes: []string{summary}}}
	}
	fields := func(o *Object[T]) (byName map[string]json.RawMessage) {
		if o != nil {
			_ = json.Unmarshal(shown(o.Doc), &byName) // our own JSON
		}
		return byName
	}
	for _, e := range edits {
		entry := AuditEntry{Action: e.action(), Kind: string(k), Name: e.key, Changes: differences(fields(e.old), fields(e.new))}
		if e.old != nil && e.new != nil && secretReplaced(e.old, e.new) {
			entry.Changes = append(entry.Changes, "keys: a secret was replaced")
		}
		entries = append(entries, entry)
	}
	return entries
}

func (e edit[T]) action() string {
	switch {
	case e.old == nil:
		return "create"
	case e.new == nil:
		return "delete"
	}
	return "change"
}

func secretReplaced[T Document](before, after *Object[T]) bool {
	return slices.ContainsFunc(keysOf(after.Doc), func(key object.Key) bool {
		return slices.ContainsFunc(keysOf(before.Doc), func(was object.Key) bool { return was.Label == key.Label && was.Secret != key.Secret })
	})
}

func differences(before, after map[string]json.RawMessage) (changes []string) {
	short := func(value []byte) string {
		const most = 300
		if len(value) > most {
			return string(bytes.ToValidUTF8(value[:most], nil)) + "..."
		}
		return cmp.Or(string(value), "not set")
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		switch was, is := before[name], after[name]; {
		case name == "name" || name == "eid" || bytes.Equal(was, is):
		case before == nil:
			changes = append(changes, name+": "+short(is))
		case after == nil:
			changes = append(changes, name+": was "+short(was))
		default:
			changes = append(changes, name+": "+short(was)+" -> "+short(is))
		}
	}
	return changes
}
