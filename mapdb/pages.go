package mapdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"slices"
)

// The layout of bbolt's pages, which are in the byte order of the host.
const (
	pageHeader   = 16
	elementSize  = 16
	bucketHeader = 16
	metaSummed   = 56 // the bytes of a meta page that its checksum covers

	branchPage   = 0x01
	leafPage     = 0x02
	metaPageKind = 0x04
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

// metaPage is the fields of a meta page, after its page header.
type metaPage []byte

func (m metaPage) txID() uint64      { return hostOrder.Uint64(m[metaTxID:]) }
func (m metaPage) pageCount() uint64 { return hostOrder.Uint64(m[metaPageCount:]) }

func (m metaPage) sum() uint64 {
	sum := fnv.New64a()
	sum.Write(m[:metaSummed])
	return sum.Sum64()
}

func (m metaPage) checkSize(pageSize int, size int64) error {
	if m.pageCount() > uint64(size)/uint64(pageSize) {
		return fmt.Errorf("%w: the file has %d of its %d bytes", ErrDamaged, size, m.pageCount()*uint64(pageSize))
	}
	return nil
}

// readMeta returns the newest usable meta page. fellBack is true if only one of the two is usable.
func readMeta(file io.ReaderAt, pageSize int) (newest metaPage, fellBack bool, err error) {
	for id := range 2 {
		meta := make(metaPage, metaSummed+8)
		_, err := file.ReadAt(meta, int64(id*pageSize+pageHeader))
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return nil, false, err
		case meta.sum() != hostOrder.Uint64(meta[metaSummed:]):
			fellBack = true
		case newest == nil || meta.txID() > newest.txID():
			newest = meta
		}
	}
	if newest == nil {
		return nil, false, badPage(0)
	}
	return newest, fellBack, nil
}

// pageWalk checks every length, pointer and key order of a file. bbolt trusts the first two, in
// its own check too, which moreover runs in a goroutine where a memory fault ends the process.
type pageWalk struct {
	file     io.ReaderAt
	pageSize uint64
	reached  []bool
	buffers  [maxPageDepth][]byte
}

// checkPages walks all pages that the newest usable meta page leads to.
// fellBack is true if only one of the two meta pages is usable.
func checkPages(file *os.File, pageSize int) (fellBack bool, err error) {
	meta, fellBack, err := readMeta(file, pageSize)
	if err != nil {
		return false, err
	}
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	if err := meta.checkSize(pageSize, info.Size()); err != nil {
		return false, err
	}
	w := pageWalk{file: file, pageSize: uint64(pageSize), reached: make([]bool, meta.pageCount())}
	if err := w.tree(hostOrder.Uint64(meta[metaRoot:]), 0, &keyOrder{}); err != nil {
		return false, err
	}
	if err := w.freelist(hostOrder.Uint64(meta[metaFreelist:])); err != nil {
		return false, err
	}
	lost := slices.Index(w.reached[2:], false) // neither in use nor free
	if lost >= 0 {
		return false, badPage(uint64(2 + lost))
	}
	return fellBack, nil
}

// keyOrder follows the keys of one tree, depth first.
type keyOrder struct {
	last []byte
	// mayRepeat is set after a branch's key, which is also the first key of its child.
	mayRepeat bool
}

// advance reports whether key may come next.
func (o *keyOrder) advance(key []byte, inBranch bool) bool {
	order := bytes.Compare(o.last, key)
	inOrder := order < 0 || order == 0 && o.mayRepeat
	o.last = append(o.last[:0], key...)
	o.mayRepeat = inBranch
	return inOrder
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

func (w *pageWalk) tree(id uint64, depth int, order *keyOrder) error {
	page, err := w.read(id, depth)
	if err != nil {
		return err
	}
	return w.elements(page, id, depth, false, order)
}

// elements checks the entries of a branch or leaf page, and the pages below them. bbolt
// writes the keys and values end to end after the last entry, so a gap means damage,
// such as a count that has become too small.
func (w *pageWalk) elements(page []byte, id uint64, depth int, inline bool, order *keyOrder) (err error) {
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
		if !order.advance(page[start:start+keySize], kind == branchPage) {
			return badPage(id)
		}
		if kind == branchPage {
			err = w.tree(hostOrder.Uint64(page[at+8:]), depth+1, order)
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
		return w.tree(hostOrder.Uint64(value), depth, &keyOrder{})
	case len(value) < bucketHeader+pageHeader || hostOrder.Uint64(value) != 0 || depth >= maxPageDepth:
		return badPage(id)
	}
	return w.elements(value[bucketHeader:], id, depth, true, &keyOrder{})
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
