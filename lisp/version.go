package lisp

// Version is a 12-bit map-version. Zero is the null version: not versioned.
type Version uint16

// MaxVersion is the highest version; 1 follows it.
const MaxVersion Version = 4095

// NewerThan reports whether v is newer than o in the circular order of
// draft-ietf-lisp-6834bis §4. At distance 2048 the larger number is newer. The
// null version is neither newer nor older than any.
func (v Version) NewerThan(o Version) bool {
	const half = (MaxVersion + 1) / 2
	if v == 0 || o == 0 {
		return false
	}
	return v > o && v-o <= half || o > v && o-v > half
}
