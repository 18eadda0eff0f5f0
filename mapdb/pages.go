package mapdb

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
)

// The layout of bbolt's pages, which are in the byte order of the host.
const (
	pageHeader   = 16
	elementSize  = 16
	bucketHeader = 16
	metaSummed   = 56 // the bytes of a meta page that its checksum covers

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketValue  = 0x01

	// The offsets of a meta page's fields, after its page header.
	metaRoot      = 16
	metaFreelist  = 32
	metaPageCount = 40
	metaTxID      = 48

	maxPageDepth = 64
)

var hostOrder = binary.NativeEndian

// pageWalk checks every length and pointer of a file. bbolt trusts them, in its
// own check too, so a wrong one can make it crash, loop or use up the memory.
type pageWalk struct {
	file     io.ReaderAt
	pageSize uint64
	reached  []bool
	buffers  [maxPageDepth][]byte
}

// checkPages walks all pages that the newest usable meta page leads to.
// fellBack is true if only one of the two meta pages is usable.
func checkPages(file io.ReaderAt, pageSize int, size int64) (fellBack bool, err error) {
	var newest []byte
	for id := range 2 {
		meta := make([]byte, metaSummed+8)
		if _, err := file.ReadAt(meta, int64(id*pageSize+pageHeader)); err != nil {
			return false, err
		}
		sum := fnv.New64a()
		sum.Write(meta[:metaSummed])
		if sum.Sum64() != hostOrder.Uint64(meta[metaSummed:]) {
			fellBack = true
		} else if newest == nil || hostOrder.Uint64(meta[metaTxID:]) > hostOrder.Uint64(newest[metaTxID:]) {
			newest = meta
		}
	}
	if newest == nil {
		return false, badPage(0)
	}
	root := hostOrder.Uint64(newest[metaRoot:])
	freelist := hostOrder.Uint64(newest[metaFreelist:])
	pages := hostOrder.Uint64(newest[metaPageCount:])
	if pages > uint64(size)/uint64(pageSize) {
		return false, fmt.Errorf("%w: the file has %d of its %d bytes", ErrDamaged, size, pages*uint64(pageSize))
	}
	w := pageWalk{file: file, pageSize: uint64(pageSize), reached: make([]bool, pages)}
	if err := w.tree(root, 0); err != nil {
		return false, err
	}
	return fellBack, w.freelist(freelist)
}

func badPage(id uint64) error { return fmt.Errorf("%w: page %d fails its check", ErrDamaged, id) }

// markReached reports false for a page that is outside the file or was reached before.
func (w *pageWalk) markReached(id uint64) bool {
	if id < 2 || id >= uint64(len(w.reached)) || w.reached[id] {
		return false
	}
	w.reached[id] = true
	return true
}

// read returns a page with its overflow pages, valid until the next read at that depth.
func (w *pageWalk) read(id uint64, depth int) ([]byte, error) {
	if depth >= maxPageDepth || !w.markReached(id) {
		return nil, badPage(id)
	}
	page := w.buffers[depth][:0]
	for n := uint64(0); n == 0 || n <= uint64(hostOrder.Uint32(page[12:])); n++ {
		page = append(page, make([]byte, w.pageSize)...)
		if n > 0 && !w.markReached(id+n) {
			return nil, badPage(id)
		}
		if _, err := w.file.ReadAt(page[n*w.pageSize:], int64((id+n)*w.pageSize)); err != nil {
			return nil, err
		}
		if hostOrder.Uint64(page) != id {
			return nil, badPage(id)
		}
	}
	w.buffers[depth] = page
	return page, nil
}

func (w *pageWalk) tree(id uint64, depth int) error {
	page, err := w.read(id, depth)
	if err != nil {
		return err
	}
	return w.elements(page, id, depth, false)
}

// elements checks the entries of a branch or leaf page, and the pages below them. bbolt
// writes the keys and values end to end after the last entry, so a gap means damage,
// such as a count that has become too small.
func (w *pageWalk) elements(page []byte, id uint64, depth int, inline bool) (err error) {
	kind := hostOrder.Uint16(page[8:])
	count := uint64(hostOrder.Uint16(page[10:]))
	end := pageHeader + count*elementSize
	if kind != leafPage && (inline || kind != branchPage) || count == 0 && !inline || end > uint64(len(page)) {
		return badPage(id)
	}
	for i := uint64(0); i < count && err == nil; i++ {
		at := pageHeader + i*elementSize
		field := func(n uint64) uint64 { return uint64(hostOrder.Uint32(page[at+4*n:])) }
		// A leaf's entry is flags, offset, key size and value size. A branch's is offset, key size and child page.
		var offset, keySize, valueSize uint64
		if kind == branchPage {
			offset = field(0)
			keySize = field(1)
		} else {
			offset = field(1)
			keySize = field(2)
			valueSize = field(3)
		}
		start := end
		end += keySize + valueSize
		if at+offset != start || keySize == 0 || end > uint64(len(page)) {
			return badPage(id)
		}
		if kind == branchPage {
			err = w.tree(hostOrder.Uint64(page[at+8:]), depth+1)
		} else if field(0)&bucketValue != 0 {
			err = w.bucket(page[start+keySize:end], id, depth+1)
		}
	}
	if err == nil && inline && end != uint64(len(page)) {
		return badPage(id)
	}
	return err
}

// bucket checks a value that is a bucket: a root page's number, or a small page stored inline.
func (w *pageWalk) bucket(value []byte, id uint64, depth int) error {
	switch {
	case len(value) == bucketHeader:
		return w.tree(hostOrder.Uint64(value), depth)
	case len(value) < bucketHeader+pageHeader || hostOrder.Uint64(value) != 0 || depth >= maxPageDepth:
		return badPage(id)
	}
	return w.elements(value[bucketHeader:], id, depth, true)
}

func (w *pageWalk) freelist(id uint64) error {
	page, err := w.read(id, 0)
	if err != nil {
		return err
	}
	count := uint64(hostOrder.Uint16(page[10:]))
	ids := page[pageHeader:]
	if count == 0xffff { // the true count comes first
		count = hostOrder.Uint64(ids)
		ids = ids[8:]
	}
	if hostOrder.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return badPage(id)
	}
	for i := range count {
		if !w.markReached(hostOrder.Uint64(ids[8*i:])) {
			return badPage(id)
		}
	}
	return nil
}
