package importer

import (
	"regexp"
	"slices"
	"strings"
)

// csvField is the meaning of a column, spelled as its usual title.
type csvField string

const csvKindsHelp = "sites need the columns name, prefix and secret, " +
	"subscribers name and rloc or sites, and static mappings prefix and rloc or action"

var csvFieldByTitle = func() map[string]csvField {
	byTitle := map[string]csvField{}
	for field, synonyms := range map[csvField]string{
		"name":                "site sitename subscriber subscribername",
		"customer":            "customername",
		"description":         "desc comment note remark",
		"prefix":              "prefixes eid eidprefix eidprefixes network subnet cidr ipv4prefix ipv6prefix",
		"instance":            "instanceid iid",
		"more_specifics":      "acceptmorespecific allowmorespecific",
		"secret":              "key password authenticationkey authkey sharedkey sharedsecret presharedkey psk",
		"key_id":              "",
		"key_label":           "",
		"rloc":                "locator allowedrloc allowedlocator rlocaddress rlocprefix",
		"max_prefixes":        "maxprefix prefixlimit",
		"disabled":            "",
		"enabled":             "active",
		"proxy_reply":         "",
		"replay_protection":   "",
		"gleaning_bit":        "",
		"gpe":                 "lispgpe",
		"source_eids":         "sourceprefix sourceprefixes",
		"packets_per_second":  "pps",
		"assist_max_packets":  "maxpacket",
		"assist_max_duration": "maxduration",
		"keep_nonce":          "",
		"reply_port":          "",
		"expires":             "expiry expirydate expiration expirationdate validuntil",
		"priority":            "prio",
		"weight":              "",
		"action":              "",
		"version":             "mapversion",
		"ttl":                 "",
		"ttl_minutes":         "ttlmin",
	} {
		for _, title := range append(strings.Fields(synonyms), string(field)) {
			byTitle[csvFold(title)] = field
		}
	}
	return byTitle
}()

// csvRestriction matches the folded titles that sound like a restriction. An unknown
// column with such a title is an error, since leaving it out could allow too much.
var csvRestriction = regexp.MustCompile(`allow|permit|deny|denied|block|restrict|limit|max|only|exclu|except|filter|^acl|` +
	`acl$|whitelist|quota|^rate|rate$|expir|until|valid|enddate|disab|enab|activ|suspend|revok|` +
	`^statu|statu$|^state$|rloc|locator|source|instance|iid|vrf|vni|replay|pps|pp$|persecond`)

// csvFold removes case, spacing, punctuation and a plural's "s".
func csvFold(title string) string {
	return strings.TrimSuffix(lettersAndDigits(title), "s")
}

// csvFieldOf reads "Prefix 2" as "Prefix".
func csvFieldOf(title string) csvField {
	return csvFieldByTitle[csvFold(strings.TrimRight(csvClean(title), "0123456789"))]
}

func csvFieldsIn(titles []string) map[csvField]bool {
	fields := map[csvField]bool{}
	for _, title := range titles {
		fields[csvFieldOf(title)] = true
	}
	delete(fields, "")
	return fields
}

// csvKind is what a file lists: sites, subscribers or static mappings.
type csvKind struct {
	noun   string
	fields []csvField
	// lists are the fields that may have several columns.
	lists []csvField
	// key tells which object a row belongs to.
	key func(*csvRow) string
	// read adds a row to its object, and add checks the finished object and hands it to the collector.
	read func(*csvRow)
	add  func(*csvSheet, *csvObject)
}

// csvKindOf returns nil if the titles fit no kind, or leave the kind in doubt.
func csvKindOf(titles []string) *csvKind {
	has := csvFieldsIn(titles)
	named := has["name"] || has["customer"]
	switch {
	case has["secret"] && named && has["prefix"]:
		return &csvSites
	case !has["secret"] && csvListsSites(titles):
		return &csvSubscribers
	case has["secret"] || hasNameTitled(titles, "site"):
		return nil
	case named && has["rloc"] && (!has["prefix"] || hasNameTitled(titles, "subscriber")):
		return &csvSubscribers
	case has["prefix"] && (has["action"] || has["rloc"] && (!named || has["priority"] || has["weight"] || has["ttl"])):
		return &csvMappings
	}
	return nil
}

// csvListsSites reports whether the titles are those of subscribers and their sites.
// "Name" and "Site" are not enough: that may be a list of sites that lacks its secrets.
func csvListsSites(titles []string) bool {
	if hasNameTitled(titles, "subscriber") {
		return hasNameTitled(titles, "site")
	}
	plural := slices.ContainsFunc(titles, func(title string) bool { return lettersAndDigits(title) == "sites" })
	return plural && hasNameTitled(titles, "name") && !csvFieldsIn(titles)["prefix"]
}

func hasNameTitled(titles []string, word string) bool {
	return slices.ContainsFunc(titles, func(title string) bool { return isNameTitled(title, word) })
}

// isNameTitled reports whether a title stands for a name, and begins with a word.
func isNameTitled(title, word string) bool {
	return csvFieldOf(title) == "name" && strings.HasPrefix(csvFold(title), word)
}

func (k *csvKind) field(title string) csvField {
	field := csvFieldOf(title)
	switch {
	case k.noun == "subscriber" && isNameTitled(title, "site"):
		return "sites"
	case field == "prefix" && k.noun == "subscriber":
		return "source_eids"
	case slices.Contains(k.fields, field), field == "customer" && slices.Contains(k.fields, "name"):
		return field
	}
	return ""
}

func (k *csvKind) titles() string {
	var titles []string
	for _, field := range k.fields {
		titles = append(titles, string(field))
	}
	return strings.Join(titles, ", ")
}
