package catalog

import (
	"iter"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/object"
)

// Document is a kind of object.
type Document interface {
	object.Site | object.Subscriber | object.Mapping | object.Token
}

// fileETag is that of every object from the configuration file.
const fileETag = "file"

// Object is a document in the catalog. It must not be changed. Its JSON is what is stored.
type Object[T Document] struct {
	// ETag is random, since a hash of the document would let a weak key be guessed.
	ETag string `json:"etag"`
	Doc  T      `json:"object"`
}

// InFile reports whether the object comes from the configuration file.
func (o *Object[T]) InFile() bool { return o.ETag == fileETag }

// Shelf is an immutable ordered set of objects. The zero Shelf is empty.
type Shelf[T Document] struct{ tree *iradix.Tree[*Object[T]] }

// Get returns the object with a key, or nil.
func (s Shelf[T]) Get(key string) (o *Object[T]) {
	if s.tree != nil {
		o, _ = s.tree.Get([]byte(key))
	}
	return o
}

// Len returns the number of objects.
func (s Shelf[T]) Len() int { return s.tree.Len() }

// From yields the objects in order, beginning at a key.
func (s Shelf[T]) From(key string) iter.Seq2[string, *Object[T]] {
	return func(yield func(string, *Object[T]) bool) {
		if s.tree == nil {
			return
		}
		all := s.tree.Root().Iterator()
		all.SeekLowerBound([]byte(key))
		for k, o, ok := all.Next(); ok && yield(string(k), o); k, o, ok = all.Next() {
			continue
		}
	}
}

func (s Shelf[T]) with(edits []edit[T]) Shelf[T] {
	if s.tree == nil {
		s.tree = iradix.New[*Object[T]]()
	}
	txn := s.tree.Txn()
	for _, e := range edits {
		if e.new == nil {
			txn.Delete([]byte(e.key))
		} else {
			txn.Insert([]byte(e.key), e.new)
		}
	}
	return Shelf[T]{txn.CommitOnly()}
}
