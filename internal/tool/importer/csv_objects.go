package importer

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// csvObject is a site, subscriber or mapping as far as its rows have been read.
type csvObject struct {
	key  string
	line int
	// listed has the items of its lists, and settings the values of its other fields.
	listed   map[csvItem]bool
	settings []csvItem
	// failed is set if one of its rows has an error.
	failed bool
	// One of these is set, by its first row.
	site       *siteDraft
	subscriber *subscriberDraft
	mapping    *object.Mapping
}

type csvItem struct {
	field csvField
	value string
}

var (
	csvSites = csvKind{
		noun:  "site",
		key:   (*csvRow).name,
		read:  readSiteRow,
		lists: []csvField{"prefix", "rloc", "secret"},
		fields: []csvField{
			"name", "prefix", "secret", "description", "instance", "more_specifics", "key_id", "key_label",
			"rloc", "max_prefixes", "disabled", "enabled", "proxy_reply", "replay_protection",
			"gleaning_bit", "gpe",
		},
		add: addSite,
	}
	csvSubscribers = csvKind{
		noun:  "subscriber",
		key:   (*csvRow).name,
		read:  readSubscriberRow,
		lists: []csvField{"rloc", "sites", "source_eids", "instance"},
		fields: []csvField{
			"name", "rloc", "sites", "description", "source_eids", "instance", "packets_per_second",
			"assist_max_packets", "assist_max_duration", "disabled", "enabled", "keep_nonce", "reply_port",
			"expires",
		},
		add: addSubscriber,
	}
	csvMappings = csvKind{
		noun:  "mapping",
		key:   mappingRowKey,
		read:  readMappingRow,
		lists: []csvField{"rloc"},
		fields: []csvField{
			"prefix", "rloc", "action", "description", "instance", "priority", "weight", "gpe", "version",
			"ttl", "ttl_minutes",
		},
		add: addMapping,
	}
)

// addSite checks what the collector does not mend, as it does names and missing keys or prefixes.
func addSite(s *csvSheet, o *csvObject) {
	site := o.site.Site
	site.Name = "checked"
	site.Disabled = true
	_, err := site.Compile()
	s.failObject(o, err)
}

func addSubscriber(s *csvSheet, o *csvObject) {
	subscriber := o.subscriber.Subscriber
	subscriber.Name = "checked"
	compiled, err := subscriber.Compile()
	s.failObject(o, err)
	for _, rloc := range compiled.RLOCs {
		if s.rlocs[rloc] > 0 {
			s.fail(o.line, "the subscriber on line %d already has the RLOC %s", s.rlocs[rloc], rloc)
		} else {
			s.rlocs[rloc] = o.line
		}
	}
	for _, site := range compiled.Sites {
		if s.sites[site] > 0 {
			s.fail(o.line, "the subscriber on line %d already has the site %s", s.sites[site], site)
		} else {
			s.sites[site] = o.line
		}
	}
	s.c.subscribers = append(s.c.subscribers, o.subscriber)
}

func addMapping(s *csvSheet, o *csvObject) {
	record, err := o.mapping.Compile()
	s.failObject(o, err)
	if err == nil {
		s.c.addMapping(o.line, record.EID, *o.mapping)
	}
}

func readSiteRow(r *csvRow) {
	if r.object.site == nil {
		r.object.site = r.sheet.c.newDraft(r.object.key, r.line)
	}
	site := r.object.site
	r.customer(&site.Customer)
	csvSet(r, "description", &site.Description, csvText)
	csvSet(r, "max_prefixes", &site.MaxPrefixes, csvCount)
	csvSet(r, "proxy_reply", &site.ProxyReply, csvTruth)
	csvSet(r, "replay_protection", &site.ReplayProtection, csvReplay)
	csvSet(r, "gpe", &site.GPE, csvTruth)
	bit, given := csvValue(r, "gleaning_bit", csvTruth)
	if given {
		site.GleaningBit = &bit
		r.setOnce("gleaning_bit", "gleaning_bit", strconv.FormatBool(bit))
	}
	r.disabled(&site.Disabled)
	csvJoin(r, "rloc", &site.AllowedRLOCs, csvAddresses(r, "rloc", csvRLOC))

	moreSpecifics, _ := csvValue(r, "more_specifics", csvTruth)
	for _, eid := range r.eids() {
		old := site.prefixes.find(eid)
		if old == nil {
			site.addPrefix(draftPrefix{eid: eid, line: r.line, moreSpecifics: moreSpecifics})
			continue
		}
		r.sheet.c.countItems(r.line, 1)
		if old.moreSpecifics != moreSpecifics {
			r.failField("more_specifics", fmt.Sprintf("line %d has the same prefix with another value", old.line))
		}
	}
	readKeys(r, site)
}

func readKeys(r *csvRow, site *siteDraft) {
	id, _ := csvValue(r, "key_id", csvUpTo(math.MaxUint8))
	label, _ := csvValue(r, "key_label", csvText)
	for i, secret := range r.filled("secret") {
		key := object.Key{ID: id, Label: label, Secret: object.Secret(secret)}
		if csvExponent.MatchString(secret) {
			r.fail(i, "a spreadsheet seems to have rounded this secret; "+
				"format the column as text and enter it again, or give the site in YAML")
		}
		if slices.Contains(site.Keys, key) {
			continue
		}
		site.addKey(r.line, key)
		if csvClean(secret) != secret && slices.Contains(site.Keys, key) {
			r.sheet.c.note(r.line, "%s: the secret has outer spaces or invisible characters, "+
				"which are kept as part of it", r.sheet.column(i))
		}
	}
}

func readSubscriberRow(r *csvRow) {
	if r.object.subscriber == nil {
		r.sheet.c.countObject(r.line)
		r.object.subscriber = &subscriberDraft{object.Subscriber{Name: r.object.key}, place{r.sheet.c.origin, r.line}}
	}
	subscriber := r.object.subscriber
	r.customer(&subscriber.Customer)
	csvSet(r, "description", &subscriber.Description, csvText)
	csvSet(r, "packets_per_second", &subscriber.PacketsPerSecond, csvCount)
	csvSet(r, "keep_nonce", &subscriber.KeepNonce, csvTruth)
	csvSet(r, "reply_port", &subscriber.ReplyPort, csvUpTo(math.MaxUint16))
	csvSet(r, "expires", &subscriber.Expires, csvDate)
	r.disabled(&subscriber.Disabled)
	assist := cmp.Or(subscriber.Assist, &object.Assist{})
	csvSet(r, "assist_max_packets", &assist.MaxPackets, csvCount)
	csvSet(r, "assist_max_duration", &assist.MaxDuration, csvDuration)
	if *assist != (object.Assist{}) {
		subscriber.Assist = assist
	}
	csvJoin(r, "rloc", &subscriber.RLOCs, csvAddresses(r, "rloc", csvRLOC))
	csvJoin(r, "sites", &subscriber.Sites, r.siteNames())
	sources := csvAddresses(r, "source_eids", func(text string) (string, error) {
		_, err := csvEID(text)
		return text, err
	})
	csvJoin(r, "source_eids", &subscriber.SourceEIDs, sources)
	for i, cell := range r.filled("instance") {
		if csvGrouped.MatchString(csvClean(cell)) {
			r.fail(i, `this may be one number or several; write one without separators, and put ";" between several`)
		}
	}
	csvJoin(r, "instance", &subscriber.Instances, csvItems(r, "instance", csvInstance))
}

func mappingRowKey(r *csvRow) string {
	eids := r.eids()
	if len(eids) != 1 {
		r.failField("prefix", "expected one prefix in every row")
		return ""
	}
	r.eid = eids[0]
	return r.eid.String()
}

func readMappingRow(r *csvRow) {
	if r.object.mapping == nil {
		r.sheet.c.countObject(r.line)
		r.object.mapping = &object.Mapping{EID: r.eid.WithInstance(0).String(), Instance: r.eid.Instance()}
	}
	mapping := r.object.mapping
	csvSet(r, "description", &mapping.Description, csvText)
	csvSet(r, "version", &mapping.Version, csvUpTo(int(lisp.MaxVersion)))
	csvSet(r, "action", &mapping.Action, csvAction)
	csvSet(r, "ttl", &mapping.TTL, csvDuration)
	minutes, given := csvValue(r, "ttl_minutes", csvUpTo(1e8))
	if given {
		mapping.TTL = strconv.Itoa(minutes) + "m"
		r.setOnce("ttl_minutes", "ttl", mapping.TTL)
	}
	var locator object.Locator
	locator.GPE, _ = csvValue(r, "gpe", csvTruth)
	priority, given := csvValue(r, "priority", csvUpTo(math.MaxUint8))
	if given {
		locator.Priority = &priority
	}
	weight, given := csvValue(r, "weight", csvUpTo(math.MaxUint8))
	if given {
		locator.Weight = &weight
	}
	for _, rloc := range csvAddresses(r, "rloc", csvHost) {
		locator.RLOC = rloc
		if r.isNew("rloc", fmt.Sprintln(rloc, locator.GPE, priority, weight)) {
			mapping.Locators = append(mapping.Locators, locator)
		}
	}
}
