package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// sourceGrace lets packets that were under way when a mapping changed arrive.
const sourceGrace = 3 * time.Second

// headerFor chooses the header toward a locator. There are no versions toward a
// mapping that has none (6834bis §7).
func headerFor(d dialect, protocol lisp.NextProtocol, source, dest lisp.Version) lisp.DataHeader {
	h := lisp.DataHeader{GPE: d != plain, HasVersions: dest != 0 && d != rfcGPE, SourceVersion: source, DestVersion: dest}
	if d != draftGPE || !h.HasVersions {
		return h
	}
	// In 8 bits, version 256 would read as the null version. IP can do without GPE.
	readsAsNull := uint8(dest) == 0 || source != 0 && uint8(source) == 0
	if readsAsNull && protocol.IsIP() {
		h.GPE = false
	} else {
		h.HasVersions = uint8(dest) != 0
	}
	return h
}

type order uint8

const (
	same order = iota
	older
	newer
)

// compare orders a version from a data header, which is not null, against a whole one.
func compare(carried, known lisp.Version, gpe bool) order {
	distance := int8(uint8(carried) - uint8(known))
	switch {
	case carried == known, gpe && distance == 0:
		return same
	case gpe && distance > 0, !gpe && carried.NewerThan(known):
		return newer
	}
	return older
}

// checkVersions is section 5 of draft-ietf-lisp-6834bis. A null version is not compared.
func (w *Worker) checkVersions(h *lisp.DataHeader, p *lisp.Payload, own *local, itr netip.Addr) drop {
	if h.DestVersion != 0 {
		reason := w.checkDestVersion(h, p, own, itr)
		if reason != passed {
			return reason
		}
	}
	if h.SourceVersion == 0 || p.Protocol == lisp.PayloadNSH {
		return passed
	}
	// With one-way traffic there is no entry, and nothing to compare (§8.1).
	e := w.cache.Lookup(p.Source, w.now)
	if e == nil || e.Version == 0 {
		return passed
	}
	result := compare(h.SourceVersion, e.Version, h.GPE)
	// An older one is asked about too: the site may have started again from another number.
	if result != same && e.mayAsk(remedies[contradicted].interval, w.now) {
		w.askAgain(p.Source, p.Destination, contradicted, nil)
	}
	if result == older && w.now-e.versionSince > sourceGrace {
		return oldSourceVersion
	}
	return passed
}

func (w *Worker) checkDestVersion(h *lisp.DataHeader, p *lisp.Payload, own *local, itr netip.Addr) drop {
	result := compare(h.DestVersion, own.Version, h.GPE)
	switch {
	case own.Version != 0 && result == same:
		return passed
	case own.previous != 0 && compare(h.DestVersion, own.previous, h.GPE) == same:
		// Older, however far the operator has moved the number.
	case own.Version == 0:
		return unversionedMapping
	case result == newer:
		return newDestVersion
	}
	if w.now >= own.staleFrom || !w.solicitStaleITR(itr, p, own) {
		return oldDestVersion
	}
	return passed
}
