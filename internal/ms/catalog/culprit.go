package catalog

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lispms/lispms/internal/object"
)

// Culprit finds the object of a set that an error of Open or Reload is about.
// It returns its place, such as "sites[2]", and the set without it.
func Culprit(err error, set object.Set) (place string, others object.Set, found bool) {
	cause, named := errors.AsType[*objectError](err)
	if !named {
		return "", set, false
	}
	index := -1
	switch cause.kind {
	case customers:
		index, set.Customers = without(set.Customers, cause.key)
	case sites:
		index, set.Sites = without(set.Sites, cause.key)
	case subscribers:
		index, set.Subscribers = without(set.Subscribers, cause.key)
	case mappings:
		index, set.Mappings = without(set.Mappings, cause.key)
	}
	return fmt.Sprintf("%ss[%d]", cause.kind, index), set, index >= 0
}

func without[T object.Document](docs []T, key string) (index int, others []T) {
	index = slices.IndexFunc(docs, func(doc T) bool { return keyOf(doc) == key })
	if index < 0 {
		return index, docs
	}
	return index, slices.Concat(docs[:index], docs[index+1:])
}
