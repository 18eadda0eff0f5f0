package mapdb

import (
	"bufio"
	"cmp"
	"fmt"
	"io"

	"go.etcd.io/bbolt"
)

const (
	boltMagic   = 0xed0cdaed
	boltVersion = 2
	// A copy starts with the two meta pages and an empty list of free pages.
	copyFreelist  = 2
	copyFirstPage = 3
	// minElements is the fewest children that bbolt accepts of a branch page.
	minElements = 2
)

// writeCompacted writes a bbolt file with the rows that tx sees, in full pages, and
// nothing else. bbolt's own copy includes the free pages, where deleted secrets
// linger, and its compaction needs a second file, which a full disk has no room for.
//
// The meta pages come first but describe the rest, so a first pass only counts.
func writeCompacted(w io.Writer, tx *bbolt.Tx, pageSize int) error {
	plan := pageWriter{out: io.Discard, pageSize: pageSize, next: copyFirstPage}
	root := plan.writeBuckets(tx)

	out := bufio.NewWriterSize(w, 64<<10)
	pages := pageWriter{out: out, pageSize: pageSize}
	pages.writeMeta(root, plan.next)
	pages.writeMeta(root, plan.next)
	pages.write(pages.start(freelistPage, 0))
	if pages.writeBuckets(tx) != root && pages.err == nil {
		return fmt.Errorf("%w: it changed while it was copied", ErrDamaged)
	}
	return cmp.Or(pages.err, out.Flush())
}

// element is an entry of a page: a row or a bucket in a leaf, or a child in a branch.
type element struct {
	key, value []byte
	flags      uint32
	child      uint64
}

func (e element) size() int { return elementSize + len(e.key) + len(e.value) }

// pageWriter writes pages in the order of their numbers. It keeps the first error.
type pageWriter struct {
	out      io.Writer
	pageSize int
	next     uint64
	buffer   []byte
	err      error
}

func appendPageHeader(b []byte, id uint64, kind uint16, count int) []byte {
	b = hostOrder.AppendUint64(b, id)
	b = hostOrder.AppendUint16(b, kind)
	b = hostOrder.AppendUint16(b, uint16(count))
	return hostOrder.AppendUint32(b, 0) // the number of overflow pages
}

// start returns the header of the next page.
func (w *pageWriter) start(kind uint16, count int) []byte {
	return appendPageHeader(w.buffer[:0], w.next, kind, count)
}

// write pads what start began to whole pages, and returns the number of the first.
func (w *pageWriter) write(page []byte) uint64 {
	overflow := (len(page) - 1) / w.pageSize
	hostOrder.PutUint32(page[12:], uint32(overflow))
	page = append(page, make([]byte, (overflow+1)*w.pageSize-len(page))...)
	w.buffer = page
	if w.err == nil {
		_, w.err = w.out.Write(w.buffer)
	}
	id := w.next
	w.next += uint64(overflow + 1)
	return id
}

func (w *pageWriter) writeMeta(root, pageCount uint64) {
	page := w.start(metaPageKind, 0)
	for _, field := range []uint32{boltMagic, boltVersion, uint32(w.pageSize), 0} {
		page = hostOrder.AppendUint32(page, field)
	}
	txID := w.next // bbolt keeps even transactions in page 0, and odd ones in page 1
	for _, field := range []uint64{root, 0, copyFreelist, pageCount, txID} {
		page = hostOrder.AppendUint64(page, field)
	}
	w.write(hostOrder.AppendUint64(page, metaPage(page[pageHeader:]).sum()))
}

func (w *pageWriter) writeElements(kind uint16, elements []element) uint64 {
	page := w.start(kind, len(elements))
	offset := len(elements) * elementSize // from an element to its key
	for _, e := range elements {
		if kind == leafPage {
			page = hostOrder.AppendUint32(page, e.flags)
		}
		page = hostOrder.AppendUint32(page, uint32(offset))
		page = hostOrder.AppendUint32(page, uint32(len(e.key)))
		if kind == leafPage {
			page = hostOrder.AppendUint32(page, uint32(len(e.value)))
		} else {
			page = hostOrder.AppendUint64(page, e.child)
		}
		offset += len(e.key) + len(e.value) - elementSize
	}
	for _, e := range elements {
		page = append(page, e.key...)
		page = append(page, e.value...)
	}
	return w.write(page)
}

// writeBuckets returns the root page of the file. Format 1 has no buckets within buckets.
func (w *pageWriter) writeBuckets(tx *bbolt.Tx) uint64 {
	top := treeLevel{pages: w, kind: leafPage}
	cursor := tx.Cursor()
	for name, _ := cursor.First(); name != nil; name, _ = cursor.Next() {
		top.add(element{key: name, value: w.writeBucket(tx.Bucket(name)), flags: bucketValue})
	}
	return top.finish()
}

// writeBucket returns the value that stands for the bucket in the root's tree.
func (w *pageWriter) writeBucket(bucket *bbolt.Bucket) []byte {
	leaves := treeLevel{pages: w, kind: leafPage}
	cursor := bucket.Cursor()
	for key, value := cursor.First(); key != nil && w.err == nil; key, value = cursor.Next() {
		leaves.add(element{key: key, value: value})
	}
	header := make([]byte, bucketHeader)
	hostOrder.PutUint64(header[8:], bucket.Sequence())
	if len(leaves.waiting) == 0 {
		return appendPageHeader(header, 0, leafPage, 0) // an empty bucket is stored inline
	}
	hostOrder.PutUint64(header, leaves.finish())
	return header
}

// treeLevel builds one level of a B+tree from elements in key order. It holds about a page of them.
type treeLevel struct {
	pages   *pageWriter
	kind    uint16
	waiting []element
	size    int // of waiting
	parent  *treeLevel
}

// add holds back minElements, so that the level's last page has enough.
func (l *treeLevel) add(e element) {
	overfull := pageHeader+l.size > l.pages.pageSize
	l.waiting = append(l.waiting, e)
	l.size += e.size()
	if overfull && len(l.waiting) >= 2*minElements {
		l.flush(len(l.waiting) - minElements)
	}
}

// flush writes the first count waiting elements as a page, and enters that in the level above.
func (l *treeLevel) flush(count int) {
	if l.parent == nil {
		l.parent = &treeLevel{pages: l.pages, kind: branchPage}
	}
	l.parent.add(element{key: l.waiting[0].key, child: l.pages.writeElements(l.kind, l.waiting[:count])})
	for _, e := range l.waiting[:count] {
		l.size -= e.size()
	}
	l.waiting = append(l.waiting[:0], l.waiting[count:]...)
}

// finish writes what is left of this level and those above, and returns the root page.
func (l *treeLevel) finish() uint64 {
	if l.parent == nil {
		return l.pages.writeElements(l.kind, l.waiting)
	}
	l.flush(len(l.waiting))
	return l.parent.finish()
}
