package api

import (
	"cmp"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// rank is an object's place in a sorted list, before its name decides.
type rank struct {
	number int64
	text   string
}

// ranked is an object with its place.
type ranked[T any] struct {
	rank
	name   string
	object T
}

// sortedList pages and counts named objects in any of several orders. A cursor holds the place of the
// next object and not its index, so no page repeats or skips one because others came or went.
type sortedList[T, Item any] struct {
	// from yields the candidates in order of name, beginning at one.
	from func(name string) iter.Seq2[string, T]
	// wanted is nil if all are. size is then their number.
	wanted func(T) bool
	size   int
	// orders has those besides "name".
	orders map[string]func(T) rank
	show   func(T) Item
}

// order is a value of the parameter sort: a key of sortedList.orders, with "-" before it for the reverse.
type order string

func (o order) key() string { return strings.TrimPrefix(string(o), "-") }

func (o order) isDefault() bool { return o == "" || o == "name" }

// page looks at every candidate, unless the order is by name and there is nothing to count.
func (l sortedList[T, Item]) page(p *Paging, by order) (page apitypes.Page[Item], err error) {
	start, err := placeAt[T](p, by)
	if err != nil {
		return page, err
	}
	compare := comparisonFor[T](by)
	rankOf := l.orders[by.key()]
	isFirst := p.Cursor == ""
	mayStop := by.isDefault() && (!isFirst || l.wanted == nil)
	firstName := ""
	if by.isDefault() {
		firstName = start.name
	}
	least := leastOf[ranked[T]]{n: p.Limit + 1, compare: compare}
	total := 0
	for name, object := range l.from(firstName) {
		if l.wanted != nil && !l.wanted(object) {
			continue
		}
		total++
		r := ranked[T]{name: name, object: object}
		if rankOf != nil {
			r.rank = rankOf(object)
		}
		if isFirst || compare(r, start) >= 0 {
			least.add(r)
		}
		if mayStop && total > p.Limit {
			total = l.size
			break
		}
	}
	if isFirst {
		page.Total = &total
	}
	page.Items = []Item{}
	for i, r := range least.sorted() {
		if i == p.Limit {
			page.NextCursor = r.cursor(by)
			break
		}
		page.Items = append(page.Items, l.show(r.object))
	}
	return page, nil
}

// comparisonFor keeps objects of equal rank in order of name, also in the reverse order.
func comparisonFor[T any](by order) func(a, b ranked[T]) int {
	if by == "-name" {
		return func(a, b ranked[T]) int { return strings.Compare(b.name, a.name) }
	}
	direction := 1
	if by.key() != string(by) {
		direction = -1
	}
	return func(a, b ranked[T]) int {
		byRank := cmp.Or(cmp.Compare(a.number, b.number), strings.Compare(a.text, b.text))
		return cmp.Or(direction*byRank, strings.Compare(a.name, b.name))
	}
}

// cursor joins its parts with slashes, which no name has.
func (r ranked[T]) cursor(by order) string {
	if by.isDefault() {
		return cursorAt(r.name)
	}
	return cursorAt(strings.Join([]string{string(by), strconv.FormatInt(r.number, 10), r.text, r.name}, "/"))
}

// placeAt reads a cursor, and refuses one of another order.
func placeAt[T any](p *Paging, by order) (place ranked[T], err error) {
	position, err := p.position()
	parts := strings.Split(position, "/")
	if position == "" || by.isDefault() && len(parts) == 1 {
		return ranked[T]{name: position}, err
	}
	if len(parts) != 4 || parts[0] != string(by) {
		return place, errCursor()
	}
	number, err := strconv.ParseInt(parts[1], 10, 64)
	if err != nil {
		return place, errCursor()
	}
	return ranked[T]{rank: rank{number, parts[2]}, name: parts[3]}, nil
}

// leastOf keeps the n least of the values added, in memory for 2n.
type leastOf[T any] struct {
	n       int
	compare func(a, b T) int
	values  []T
	// trimmed means that the first n values are in order.
	trimmed bool
}

func (l *leastOf[T]) add(value T) {
	if l.trimmed && l.compare(value, l.values[l.n-1]) > 0 {
		return
	}
	l.values = append(l.values, value)
	if len(l.values) == 2*l.n {
		l.values = l.sorted()
		l.trimmed = true
	}
}

func (l *leastOf[T]) sorted() []T {
	slices.SortFunc(l.values, l.compare)
	return l.values[:min(len(l.values), l.n)]
}
