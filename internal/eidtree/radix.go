package eidtree

import iradix "github.com/hashicorp/go-immutable-radix/v2"

// radix is a go-immutable-radix tree that reads the same during a transaction and
// after it. The zero radix is empty and has no root.
type radix[T any] struct {
	root      *iradix.Node[T]
	committed *iradix.Tree[T]
	txn       *iradix.Txn[T] // nil unless there are changes since committed
}

// insert keeps key, which must not change afterwards.
func (r *radix[T]) insert(key []byte, value T) {
	r.begin()
	r.txn.Insert(key, value)
	r.root = r.txn.Root()
}

func (r *radix[T]) delete(key []byte) {
	r.begin()
	r.txn.Delete(key)
	r.root = r.txn.Root()
}

func (r *radix[T]) begin() {
	if r.committed == nil {
		r.committed = iradix.New[T]()
	}
	if r.txn == nil {
		r.txn = r.committed.Txn()
	}
}

func (r *radix[T]) commit() {
	if r.txn != nil {
		r.committed = r.txn.CommitOnly()
		r.txn = nil
	}
}
