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

// checkPages reports as fellBack that one of the two meta pages is unusable.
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
		} else if newest == nil || hostOrder.Uint64(meta[48:]) > hostOrder.Uint64(newest[48:]) {
			newest = meta
		}
	}
	if newest == nil {
		return false, badPage(0)
	}
	root, freelist, pages := hostOrder.Uint64(newest[16:]), hostOrder.Uint64(newest[32:]), hostOrder.Uint64(newest[40:])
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

// claim fails for a page that is outside the file or has another use.
func (w *pageWalk) claim(id uint64) bool {
	if id < 2 || id >= uint64(len(w.reached)) || w.reached[id] {
		return false
	}
	w.reached[id] = true
	return true
}

// read returns a page with its overflow pages, valid until the next read at that depth.
func (w *pageWalk) read(id uint64, depth int) ([]byte, error) {
	if depth >= maxPageDepth || !w.claim(id) {
		return nil, badPage(id)
	}
	page := w.buffers[depth][:0]
	for n := uint64(0); n == 0 || n <= uint64(hostOrder.Uint32(page[12:])); n++ {
		page = append(page, make([]byte, w.pageSize)...)
		if n > 0 && !w.claim(id+n) {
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

// elements relies on keys and values lying end to end behind the last element,
// which also shows a count that has become too small.
func (w *pageWalk) elements(page []byte, id uint64, depth int, inline bool) (err error) {
	kind, count := hostOrder.Uint16(page[8:]), uint64(hostOrder.Uint16(page[10:]))
	end := pageHeader + count*elementSize
	if kind != leafPage && (inline || kind != branchPage) || count == 0 && !inline || end > uint64(len(page)) {
		return badPage(id)
	}
	for i := uint64(0); i < count && err == nil; i++ {
		at := pageHeader + i*elementSize
		field := func(n uint64) uint64 { return uint64(hostOrder.Uint32(page[at+4*n:])) }
		offset, keySize, valueSize := field(1), field(2), field(3)
		if kind == branchPage {
			offset, keySize, valueSize = field(0), field(1), 0
		}
		start := end
		if end += keySize + valueSize; at+offset != start || keySize == 0 || end > uint64(len(page)) {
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
	count, ids := uint64(hostOrder.Uint16(page[10:])), page[pageHeader:]
	if count == 0xffff { // the true count comes first
		count, ids = hostOrder.Uint64(ids), ids[8:]
	}
	if hostOrder.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return badPage(id)
	}
	for i := range count {
		if !w.claim(hostOrder.Uint64(ids[8*i:])) {
			return badPage(id)
		}
	}
	return nil
}
