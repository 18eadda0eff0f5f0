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
	Customers   ImportCounts `json:"customers"`
	Sites       ImportCounts `json:"sites"`
	Subscribers ImportCounts `json:"subscribers"`
	Mappings    ImportCounts `json:"mappings"`
	Outcome
}

// ImportCounts counts the objects of one kind.
type ImportCounts struct {
	Created   int `json:"created"`
	Replaced  int `json:"replaced"`
	Unchanged int `json:"unchanged"`
}

// Check holds the objects to the rules of a configuration file. Its error is of
// type yamlconf.Problems, whose messages name the objects.
func (in Import) Check() error {
	problems, found := errors.AsType[yamlconf.Problems](object.Set(in).Validate())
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
