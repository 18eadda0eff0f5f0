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

// csvMaxKeys bounds the search for duplicate keys. It is more than a site may
// have, so that too many keys are still reported.
const csvMaxKeys = 64

// csvObject is a site, subscriber or mapping as far as its rows have been read.
type csvObject struct {
	key  string
	line int
	// listed has the items of its lists, and settings the values of its other fields.
	listed     map[csvItem]bool
	settings   []csvItem
	site       object.Site
	subscriber object.Subscriber
	mapping    object.Mapping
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
		add: func(r *Result, o *csvObject) error {
			r.Sites = append(r.Sites, o.site)
			_, err := o.site.Compile()
			return err
		},
	}
	csvSubscribers = csvKind{
		noun:  "subscriber",
		key:   (*csvRow).name,
		read:  readSubscriberRow,
		lists: []csvField{"rloc", "source_eids", "instance"},
		fields: []csvField{
			"name", "rloc", "description", "source_eids", "instance", "packets_per_second",
			"assist_max_packets", "assist_max_duration", "disabled", "enabled", "keep_nonce", "reply_port",
			"expires",
		},
		add: func(r *Result, o *csvObject) error {
			r.Subscribers = append(r.Subscribers, o.subscriber)
			_, err := o.subscriber.Compile()
			return err
		},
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
		add: func(r *Result, o *csvObject) error {
			r.Mappings = append(r.Mappings, o.mapping)
			_, err := o.mapping.Compile()
			return err
		},
	}
)

func readSiteRow(r *csvRow) {
	site := &r.object.site
	site.Name = r.object.key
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
	csvJoin(r, "rloc", &site.AllowedRLOCs, csvRLOC)

	moreSpecifics, _ := csvValue(r, "more_specifics", csvTruth)
	for _, eid := range r.eids() {
		if r.isNew("prefix", eid.String()+strconv.FormatBool(moreSpecifics)) {
			site.Prefixes = append(site.Prefixes, prefixDocument(eid, moreSpecifics))
		}
	}
	id, _ := csvValue(r, "key_id", csvUpTo(math.MaxUint8))
	label, _ := csvValue(r, "key_label", csvText)
	for i, secret := range r.filled("secret") {
		key := object.Key{ID: id, Label: label, Secret: object.Secret(secret)}
		if csvExponent.MatchString(secret) {
			r.fail(i, "a spreadsheet seems to have rounded this secret; "+
				"format the column as text and enter it again, or give the site in YAML")
		}
		if len(site.Keys) < csvMaxKeys && !slices.Contains(site.Keys, key) {
			site.Keys = append(site.Keys, key)
			if csvClean(secret) != secret {
				r.sheet.note(r.line, "%s: the secret has outer spaces or invisible characters, "+
					"which are kept as part of it", r.sheet.column(i))
			}
		}
	}
}

func readSubscriberRow(r *csvRow) {
	subscriber := &r.object.subscriber
	subscriber.Name = r.object.key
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
	csvJoin(r, "rloc", &subscriber.RLOCs, csvRLOC)
	csvJoin(r, "source_eids", &subscriber.SourceEIDs, func(text string) (string, error) {
		_, err := csvEID(text)
		return text, err
	})
	for i, cell := range r.filled("instance") {
		if csvGrouped.MatchString(csvClean(cell)) {
			r.fail(i, `this may be one number or several; write one without separators, and put ";" between several`)
		}
	}
	csvJoin(r, "instance", &subscriber.Instances, csvInstance)
}

func mappingRowKey(r *csvRow) string {
	eids := r.eids()
	if len(eids) != 1 {
		r.failField("prefix", "expected one prefix in every row")
		return ""
	}
	return eids[0].String()
}

func readMappingRow(r *csvRow) {
	mapping := &r.object.mapping
	eid := r.eids()[0]
	mapping.EID = eid.WithInstance(0).String()
	mapping.Instance = eid.Instance()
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
	for _, rloc := range csvItems(r, "rloc", csvAddress) {
		locator.RLOC = rloc
		if r.isNew("rloc", fmt.Sprintln(rloc, locator.GPE, priority, weight)) {
			mapping.Locators = append(mapping.Locators, locator)
		}
	}
}
