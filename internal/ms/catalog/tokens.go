package catalog

import (
	"cmp"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/object"
)

// tokenNames has the name of each token under its hash.
type tokenNames struct{ tree *iradix.Tree[string] }

// TokenWithHash finds the token that a request has sent.
func (c *Contents) TokenWithHash(hash string) (name string, _ object.Token, found bool) {
	if c.tokenNames.tree == nil || hash == "" {
		return "", object.Token{}, false
	}
	name, found = c.tokenNames.tree.Get([]byte(hash))
	if !found {
		return "", object.Token{}, false
	}
	return name, c.Tokens.Get(name).Doc, true
}

func (n tokenNames) after(edits []edit[object.Token]) tokenNames {
	txn := cmp.Or(n.tree, iradix.New[string]()).Txn()
	for _, e := range edits {
		if e.old != nil {
			txn.Delete([]byte(e.old.Doc.StoredHash()))
		}
		if e.new != nil {
			txn.Insert([]byte(e.new.Doc.StoredHash()), e.key)
		}
	}
	return tokenNames{txn.CommitOnly()}
}

// HasCustomer reports whether a customer exists.
func (c *Contents) HasCustomer(name string) bool { return c.Customers.Get(name) != nil }
