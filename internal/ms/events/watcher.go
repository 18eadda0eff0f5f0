package events

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	// TickInterval is how often Tick should be called.
	TickInterval = 500 * time.Millisecond
	// rowsPerTransaction bounds how long a registration waits for the Watcher's writes.
	rowsPerTransaction = 1000
	// begunRow is in reportedTable once the sites that were up before the first Watcher are too.
	begunRow = "begun"
)

// Config is what a Watcher looks at.
type Config struct {
	DB        *mapdb.DB
	Authority *authz.Authority
	Prober    Prober
	Log       *Log
	Journal   *Journal
	// Node is the server's name in a cluster, or "".
	Node string
	// Loading reports whether the server is a new node that lacks the cluster's state.
	Loading func() bool
	// Conflict says what the ETRs of a disputed prefix disagree on. The kind is "" if the prefix has merely moved.
	Conflict func(mapdb.Mapping) (kind, description string)
	// Subscriptions returns how many each subscriber has.
	Subscriptions func() map[string]int
}

// Watcher makes the events. It has no clock, and one goroutine calls it.
type Watcher struct {
	Config
	changes changes

	sites, locators, quotas, conflicts *tracker

	begun bool
	// due has the events of the running Tick, and unsaved the rows that have changed without an event.
	due     []dueEvent
	unsaved map[string]*report

	// endings has the last registration to end of each site whose state is yet to be reported.
	endings map[string]ending
	// sweptPolicy is the policy under which all sites were last looked at.
	sweptPolicy *authz.Policy
	nextSweep   time.Time
	nextCleanUp time.Time
	// verdicts has those of the last tick, by the mapping's revision.
	verdicts map[uint64]verdict
}

type dueEvent struct {
	Event
	tracker *tracker
	name    string
	// row is nil if the event ends its condition.
	row *report
}

// NewWatcher reads what has been reported. Call it before the server takes registrations.
func NewWatcher(cfg Config, now time.Time) (*Watcher, error) {
	w := &Watcher{
		Config:    cfg,
		sites:     newTracker(siteIsUp),
		locators:  newTracker(locatorIsDown),
		quotas:    newTracker(quotaIsHigh),
		conflicts: newTracker(inConflict),
		unsaved:   map[string]*report{},
		endings:   map[string]ending{},
	}
	var damage error
	err := cfg.DB.Scan(reportedTable, nil, func(key, value []byte) bool {
		damage = w.restore(string(key), value)
		return damage == nil
	})
	cfg.DB.OnChange(w.changes.add)
	if err == nil && damage == nil && !w.begun && !cfg.Loading() {
		w.begin(now)
		_ = w.saveRows(now) // a full disk must not stop the server, and Tick tries again
	}
	return w, cmp.Or(err, damage)
}

func (w *Watcher) trackers() []*tracker {
	return []*tracker{w.sites, w.locators, w.quotas, w.conflicts}
}

func (w *Watcher) restore(subject string, value []byte) error {
	var r report
	if err := json.Unmarshal(value, &r); err != nil {
		return err
	}
	conditionName, name, _ := strings.Cut(subject, "/")
	for _, t := range w.trackers() {
		if t.name == conditionName {
			t.reported[name] = r
		}
	}
	w.begun = w.begun || subject == begunRow
	return nil
}

// begin takes the sites that are up as known. They are no news after an upgrade from
// a release without events, or to a node that has just joined a cluster.
func (w *Watcher) begin(now time.Time) {
	w.changes.take()
	for site := range w.Authority.Policy().Sites("") {
		if w.DB.Registered(site.Name) > 0 {
			w.remember(w.sites, site.Name, report{Customer: site.Customer, Site: site.Name})
		}
	}
	w.unsaved[begunRow] = &report{Time: now.UTC()}
	w.begun = true
}

// Tick stores and logs the events that are due. What it cannot store stays due.
func (w *Watcher) Tick(now time.Time) error {
	if w.Loading() {
		return nil
	}
	if !w.begun {
		w.begin(now)
	}
	w.cleanUp(now)
	for _, t := range w.trackers() {
		t.nextRound()
	}
	changed := w.changes.take()
	w.Journal.hosts(changed, now)
	w.due = nil
	w.watchSites(changed.sites, now)
	w.watchLocators(now)
	w.watchOtherQuotas(now)
	w.watchConflicts(now)
	if err := w.saveRows(now); err != nil {
		return err
	}
	for batch := range slices.Chunk(w.due, rowsPerTransaction) {
		if err := w.saveEvents(batch, now); err != nil {
			return err
		}
	}
	return nil
}

func (w *Watcher) cleanUp(now time.Time) {
	if now.Before(w.nextCleanUp) {
		return
	}
	w.nextCleanUp = now.Add(time.Minute)
	for _, t := range w.trackers() {
		t.forgetOldFlaps(now)
	}
}

// tell adds a subject's next event to those that are due. eid may be the zero EID.
func (w *Watcher) tell(t *tracker, name string, details Details, eid lisp.EID, now time.Time) {
	details.ID = "evt_" + rand.Text()
	details.Node = w.Node
	row := &report{Time: now.UTC(), Customer: details.Customer, Site: details.Site}
	if eid.IsValid() {
		details.EID = eid.WithInstance(0).String()
		details.Instance = eid.Instance()
		row.EID = eid.String()
	}
	if t.isReported(name) {
		row = nil
	}
	event := Event{
		Subject:  t.subject(name),
		Previous: t.reported[name].Time,
		Type:     t.next(name),
		Time:     now.UTC(),
		Details:  details,
	}
	w.due = append(w.due, dueEvent{Event: event, tracker: t, name: name, row: row})
}

// remember changes what is known of a subject, without an event.
func (w *Watcher) remember(t *tracker, name string, r report) {
	t.reported[name] = r
	w.unsaved[t.subject(name)] = &r
}

// forget ends a condition without an event.
func (w *Watcher) forget(t *tracker, name string) {
	delete(t.reported, name)
	w.unsaved[t.subject(name)] = nil
}

func (w *Watcher) saveRows(now time.Time) error {
	if len(w.unsaved) == 0 {
		return nil
	}
	if err := w.Log.store(nil, w.unsaved, now); err != nil {
		return err
	}
	w.unsaved = map[string]*report{}
	return nil
}

func (w *Watcher) saveEvents(batch []dueEvent, now time.Time) error {
	var events []Event
	rows := map[string]*report{}
	for _, due := range batch {
		events = append(events, due.Event)
		rows[due.Subject] = due.row
	}
	if err := w.Log.store(events, rows, now); err != nil {
		return err
	}
	for _, due := range batch {
		due.tracker.note(due.name, due.Event, due.row)
		w.Journal.event(due.Event, now)
	}
	return nil
}

// about returns the details that name a site and its customer. A deleted site has the customer that it had last.
func (w *Watcher) about(site string, last report) Details {
	active := w.Authority.Policy().Site(site)
	if active == nil {
		return Details{Site: site, Customer: last.Customer}
	}
	return Details{Site: site, Customer: active.Customer}
}
