// Package apitypes has the JSON types of the admin API, which the server and
// the client share. The struct tags also make the OpenAPI document, so a type's
// name is part of the interface.
package apitypes

import (
	"fmt"

	"github.com/lispms/lispms/lisp"
)

// Prefix is the start of every route.
const Prefix = "/api/v1"

// Page is one part of a list. It may be short, or empty, and still have a next one.
type Page[T any] struct {
	Items      []T    `json:"items"`
	NextCursor string `json:"next_cursor,omitempty" doc:"Pass it as cursor for the next page. It is absent at the end."`
	Total      *int   `json:"total,omitempty" doc:"How many match, on the first page of customers, sites and subscribers."`
	Warned
}

// Texts writes addresses, EIDs and the like as a list that is never null.
func Texts[T fmt.Stringer](items []T) []string {
	all := []string{}
	for _, item := range items {
		all = append(all, fmt.Sprint(item))
	}
	return all
}

// SplitEID gives an EID the form that it has in JSON, where the instance is a field of its own.
func SplitEID(eid lisp.EID) (text string, instance uint32) {
	if !eid.IsValid() {
		return "", 0
	}
	return eid.WithInstance(0).String(), eid.Instance()
}
