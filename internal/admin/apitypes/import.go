package apitypes

import (
	"errors"
	"fmt"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
)

// MaxImportSize bounds the body of an import.
const MaxImportSize = 64 << 20

// Import is a set of objects, with the keys of the configuration file.
type Import struct {
	Customers   []object.Customer   `json:"customers,omitempty"`
	Sites       []object.Site       `json:"sites,omitempty"`
	Subscribers []object.Subscriber `json:"subscribers,omitempty"`
	Mappings    []object.Mapping    `json:"mappings,omitempty"`
}

// Imported says what an import did.
type Imported struct {
	Customers   ImportCounts   `json:"customers"`
	Sites       ImportCounts   `json:"sites"`
	Subscribers ImportCounts   `json:"subscribers"`
	Mappings    ImportCounts   `json:"mappings"`
	Keys        []GeneratedKey `json:"keys,omitempty" doc:"With generate_keys, the new keys."`
	Outcome
}

// Changed returns the number of objects that are created, replaced or deleted.
func (done Imported) Changed() (n int) {
	for _, counts := range []ImportCounts{done.Customers, done.Sites, done.Subscribers, done.Mappings} {
		n += counts.Created + counts.Replaced + counts.Deleted
	}
	return n
}

// GeneratedKey is a key that an import has made for a site.
type GeneratedKey struct {
	Site   string        `json:"site"`
	Label  string        `json:"label"`
	ID     int           `json:"id"`
	Secret object.Secret `json:"secret,omitempty" doc:"Absent in a dry run."`
}

// Applied says what applying a set of objects did.
type Applied struct {
	Imported
	Changes []ObjectChange `json:"changes" doc:"The first 5,000, deletions first."`
	Plan    string         `json:"plan" doc:"The value for If-Match, to make exactly these changes."`
}

// ObjectChange is one object's part of a diff.
type ObjectChange struct {
	Action string   `json:"action" enum:"create,change,delete"`
	Kind   string   `json:"kind" enum:"customer,site,subscriber,mapping"`
	Name   string   `json:"name"`
	Fields []string `json:"fields,omitempty" doc:"What differs, in words and without secrets."`
}

// ImportCounts counts the objects of one kind.
type ImportCounts struct {
	Created   int `json:"created"`
	Replaced  int `json:"replaced"`
	Unchanged int `json:"unchanged"`
	Deleted   int `json:"deleted,omitempty"`
}

// Check holds the objects to the rules of a configuration file. Its error is of
// type yamlconf.Problems, whose messages name the objects.
func (in Import) Check() error { return in.nameObjects(object.Set(in).Validate()) }

// CheckWithoutSecrets is Check for objects whose secrets may yet be filled in.
func (in Import) CheckWithoutSecrets() error { return Import(object.Set(in).WithStandIns()).Check() }

// RequireSecrets refuses the secrets that are still missing then.
func (in Import) RequireSecrets() error {
	require := func(at *yamlconf.Field, keys []object.Key, needed bool) {
		if len(keys) == 0 && needed {
			at.Fail("expected a key, since none is stored")
		}
		for i, key := range keys {
			if key.Secret == "" {
				at.Item(i).Key("secret").Fail("expected a secret, or the label of a stored key")
			}
		}
	}
	return in.nameObjects(yamlconf.Check(func(at *yamlconf.Field) {
		for i, site := range in.Sites {
			require(at.Key("sites").Item(i).Key("keys"), site.Keys, !site.Disabled)
		}
		for i, s := range in.Subscribers {
			require(at.Key("subscribers").Item(i).Key("pubsub").Key("keys"), s.PubSubKeys(), s.PubSub != nil)
		}
	}))
}

func (in Import) nameObjects(err error) error {
	problems, found := errors.AsType[yamlconf.Problems](err)
	if !found {
		return nil
	}
	for i, p := range problems {
		problems[i].Message = in.objectAt(p.Key) + ": " + p.Message
		_, other, twice := strings.Cut(p.Message, " is already at ")
		if twice {
			problems[i].Message += " (the first is in " + in.objectAt(other) + ")"
		}
	}
	return problems
}

// objectAt names the object that a path such as "sites[3].name" is in.
func (in Import) objectAt(path string) string {
	list, rest, _ := strings.Cut(path, "[")
	var i int
	_, _ = fmt.Sscanf(rest, "%d", &i) // otherwise it is in no list
	switch {
	case list == "customers" && i < len(in.Customers):
		return fmt.Sprintf("customer %.64q", in.Customers[i].Name)
	case list == "sites" && i < len(in.Sites):
		return fmt.Sprintf("site %.64q", in.Sites[i].Name)
	case list == "subscribers" && i < len(in.Subscribers):
		return fmt.Sprintf("subscriber %.64q", in.Subscribers[i].Name)
	case list == "mappings" && i < len(in.Mappings):
		return fmt.Sprintf("mapping %.64q", in.Mappings[i].EID)
	}
	return "the import"
}
