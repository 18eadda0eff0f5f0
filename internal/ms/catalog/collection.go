package catalog

import (
	"iter"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/object"
)

// fileETag is that of every object from the configuration file.
const fileETag = "file"

// Object is a document in the catalog. It must not be changed. Its JSON is what is stored.
type Object[T object.Document] struct {
	// ETag is random, since a hash of the document would let a weak key be guessed.
	ETag string `json:"etag"`
	Doc  T      `json:"object"`
	// Start is nil but for a customer that was made through the API.
	Start *Start `json:"start,omitempty"`
}

// InFile reports whether the object comes from the configuration file.
func (o *Object[T]) InFile() bool { return o.ETag == fileETag }

// Collection is an immutable ordered set of objects. The zero Collection is empty.
type Collection[T object.Document] struct{ tree *iradix.Tree[*Object[T]] }

// Get returns the object with a key, or nil.
func (c Collection[T]) Get(key string) (o *Object[T]) {
	if c.tree != nil {
		o, _ = c.tree.Get([]byte(key))
	}
	return o
}

// Len returns the number of objects.
func (c Collection[T]) Len() int { return c.tree.Len() }

// From yields the objects in order, beginning at a key.
func (c Collection[T]) From(key string) iter.Seq2[string, *Object[T]] {
	return func(yield func(string, *Object[T]) bool) {
		if c.tree == nil {
			return
		}
		all := c.tree.Root().Iterator()
		all.SeekLowerBound([]byte(key))
		for {
			k, o, found := all.Next()
			if !found || !yield(string(k), o) {
				return
			}
		}
	}
}

// with returns the collection as it is after some edits.
func (c Collection[T]) with(edits []edit[T]) Collection[T] {
	if c.tree == nil {
		c.tree = iradix.New[*Object[T]]()
	}
	txn := c.tree.Txn()
	for _, e := range edits {
		if e.new == nil {
			txn.Delete([]byte(e.key))
		} else {
			txn.Insert([]byte(e.key), e.new)
		}
	}
	return Collection[T]{txn.CommitOnly()}
}
