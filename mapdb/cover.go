package mapdb

import (
	"slices"

	"github.com/lispms/lispms/lisp"
)

const (
	// maxCover is how many prefixes a cover has, unless it spans more families and instances than that.
	maxCover = 8
	// nearBits is how much wider than a new prefix a cover's may become, to take it in while there is still room.
	nearBits = 8
)

// cover is a few prefixes, in order and without overlap, that contain all that were added. It never shrinks.
type cover []lisp.EID

func (c *cover) add(eid lisp.EID) {
	i, found := slices.BinarySearchFunc(*c, eid, lisp.EID.Compare)
	if found || i > 0 && (*c)[i-1].Contains(eid) {
		return
	}
	for _, neighbour := range (*c)[max(i-1, 0):min(i+1, len(*c))] {
		both := enclosing(neighbour, eid)
		if both.IsValid() && eid.Bits()-both.Bits() <= nearBits {
			c.put(both)
			return
		}
	}
	c.put(eid)
	if len(*c) > maxCover {
		c.joinClosest()
	}
}

// put inserts a prefix in the place of those within it.
func (c *cover) put(eid lisp.EID) {
	*c = slices.DeleteFunc(*c, eid.Contains)
	i, _ := slices.BinarySearchFunc(*c, eid, lisp.EID.Compare)
	*c = slices.Insert(*c, i, eid)
}

func (c *cover) joinClosest() {
	var narrowest lisp.EID
	for i, next := range (*c)[1:] {
		both := enclosing((*c)[i], next)
		if both.IsValid() && (!narrowest.IsValid() || both.Bits() > narrowest.Bits()) {
			narrowest = both
		}
	}
	if narrowest.IsValid() {
		c.put(narrowest)
	}
}

// enclosing returns the longest prefix that contains two. It is not valid if they differ in family or instance.
func enclosing(a, b lisp.EID) lisp.EID {
	bits := a.CommonBits(b)
	if bits < 0 {
		return lisp.EID{}
	}
	return a.Truncate(bits)
}
