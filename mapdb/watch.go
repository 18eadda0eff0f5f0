package mapdb

// OnChange has tell called for each change of a prefix, with its mapping before and after. One of them may be
// invalid. tell is called under the writer's lock, once readers see the change, so it must be quick.
func (db *DB) OnChange(tell func(before, after Mapping)) {
	db.writer.Lock()
	defer db.writer.Unlock()
	db.watchers = append(db.watchers, tell)
}

func (tx *Tx) tellWatchers() {
	for _, tell := range tx.db.watchers {
		for _, r := range tx.entries.replacements {
			tell(Mapping{r.old}, Mapping{r.new})
		}
	}
}

// Registrant returns the site for which Registered counts the prefix, even if a static mapping answers. It is "" for none.
func (m Mapping) Registrant() string { return m.entry.Value.site() }
