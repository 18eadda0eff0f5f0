package api

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/lispms/lispms/lisp"
)

// scanBudget is how many items one request looks at. A filter that matches few
// then gives a short page and a cursor.
const scanBudget = 100_000

// Paging is the parameters of every list.
type Paging struct {
	Limit  int    `query:"limit" default:"100" minimum:"1" maximum:"1000"`
	Cursor string `query:"cursor" maxLength:"256" doc:"The next_cursor of the page before."`
}

func errCursor() error { return invalid("query.cursor", "expected a next_cursor of this list") }

func cursorAt(position string) string { return base64.RawURLEncoding.EncodeToString([]byte(position)) }

// position returns the key of the page's first item, or "".
func (p *Paging) position() (string, error) {
	position, err := base64.RawURLEncoding.DecodeString(p.Cursor)
	if err != nil {
		return "", errCursor()
	}
	return string(position), nil
}

// eidPosition is position for lists in the order of EIDs.
func (p *Paging) eidPosition() (eid lisp.EID, err error) {
	position, err := p.position()
	if position != "" {
		if eid, err = lisp.ParseEID(position); err != nil {
			return eid, errCursor()
		}
	}
	return eid, err
}

// fill makes a page of the items that show accepts.
func fill[K, V, Item any](p *Paging, all iter.Seq2[K, V], show func(K, V) (Item, bool)) Page[Item] {
	page, budget := Page[Item]{Items: []Item{}}, scanBudget
	for key, value := range all {
		if budget--; budget < 0 || len(page.Items) == p.Limit {
			page.NextCursor = cursorAt(fmt.Sprint(key))
			break
		}
		if item, wanted := show(key, value); wanted {
			page.Items = append(page.Items, item)
		}
	}
	return page
}

// part pages a short list by index. One that grows at its head repeats items on the next page.
func part[Item any](p *Paging, all []Item) (Page[Item], error) {
	position, err := p.position()
	from, errNumber := strconv.Atoi(cmp.Or(position, "0"))
	if err != nil || errNumber != nil {
		return Page[Item]{}, errCursor()
	}
	return fill(p, slices.All(all), func(i int, item Item) (Item, bool) { return item, i >= from }), nil
}

// InInstance is the parameter that stands beside an EID.
type InInstance struct {
	Instance string `query:"instance" pattern:"^[0-9]{1,10}$" patternDescription:"a number" doc:"The instance ID, which an EID may also have in brackets before it."`
}

func (in InInstance) instance() (uint32, error) {
	n, err := strconv.ParseUint(cmp.Or(in.Instance, "0"), 10, 32)
	if err != nil {
		return 0, invalid("query.instance", "expected a number from 0 to 4294967295")
	}
	return uint32(n), nil
}

// eid reads the EID at a location of the request.
func (in InInstance) eid(location, text string) (lisp.EID, error) {
	eid, err := lisp.ParseEID(text)
	if err != nil {
		return eid, invalid(location, err.Error())
	}
	instance, err := in.instance()
	if in.Instance != "" && eid.Instance() != 0 && eid.Instance() != instance && err == nil {
		err = invalid("query.instance", fmt.Sprintf("expected %d, as in the EID", eid.Instance()))
	}
	return eid.WithInstance(cmp.Or(eid.Instance(), instance)), err
}

// split gives an EID the form that it has in JSON.
func split(eid lisp.EID) (text string, instance uint32) {
	if !eid.IsValid() {
		return "", 0
	}
	return eid.WithInstance(0).String(), eid.Instance()
}
