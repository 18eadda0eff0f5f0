package access

import (
	"net/http"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// Right is what a route needs. The zero Right is nobody's, so a route that declares none is closed.
type Right string

// The rights. A route with one of the two that end in Own must itself keep a customer's token to that customer.
const (
	// ReadOwn is every token's.
	ReadOwn Right = "read-own"
	// Read is that of every token without a customer.
	Read Right = "read"
	// WriteOwn is that of administrators and operators, a customer's too.
	WriteOwn Right = "write-own"
	// Write is that of administrators, and of operators without a customer.
	Write Right = "write"
	// Administer is for tokens, backups and secrets.
	Administer Right = "administer"
)

// Require returns why the caller lacks a right, or nil.
func (c *Caller) Require(right Right) *apitypes.Error {
	writes := right == WriteOwn || right == Write
	mayWrite := c.Role == apitypes.RoleAdmin || c.Role == apitypes.RoleOperator
	var reason string
	switch {
	case right != ReadOwn && right != Read && !writes && right != Administer:
		reason = "no token may use this route"
	case !mayWrite && (writes || right == Administer):
		reason = "the token is read-only"
	case c.Customer != "" && right != ReadOwn && right != WriteOwn:
		reason = "a customer's token may not do this; ask your provider"
	case c.Suspended && writes:
		reason = "the customer is suspended, so its tokens only read; ask your provider"
	case right == Administer && c.Role != apitypes.RoleAdmin:
		reason = "this needs a token with the role admin"
	default:
		return nil
	}
	return apitypes.NewError(http.StatusForbidden, reason)
}

// Sees reports whether the caller may know of what belongs to a customer, or to none if that is "".
func (c *Caller) Sees(customer string) bool { return c.Customer == "" || c.Customer == customer }
