package api

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strconv"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
)

// maxScanned is how many items one request looks at. A filter that matches few
// then gives a short page and a cursor.
const maxScanned = 100_000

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
func (p *Paging) eidPosition() (lisp.EID, error) {
	position, err := p.position()
	if position == "" {
		return lisp.EID{}, err
	}
	eid, err := lisp.ParseEID(position)
	if err != nil {
		return eid, errCursor()
	}
	return eid, nil
}

// pageOf makes a page of the items that show accepts.
func pageOf[K, V, Item any](p *Paging, all iter.Seq2[K, V], show func(K, V) (Item, bool)) apitypes.Page[Item] {
	page := apitypes.Page[Item]{Items: []Item{}}
	scanned := 0
	for key, value := range all {
		if scanned == maxScanned || len(page.Items) == p.Limit {
			page.NextCursor = cursorAt(fmt.Sprint(key))
			break
		}
		scanned++
		item, wanted := show(key, value)
		if wanted {
			page.Items = append(page.Items, item)
		}
	}
	return page
}

// pageOfSlice pages a short list by index. If the list grows at its head, the next page repeats items.
func pageOfSlice[Item any](p *Paging, all []Item) (apitypes.Page[Item], error) {
	position, err := p.position()
	from, errNumber := strconv.Atoi(cmp.Or(position, "0"))
	if err != nil || errNumber != nil {
		return apitypes.Page[Item]{}, errCursor()
	}
	return pageOf(p, slices.All(all), func(i int, item Item) (Item, bool) { return item, i >= from }), nil
}
