package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/lispms/lispms/internal/xtr/device"
)

// health remembers what is wrong on the host, for /readyz, and logs each change of that once.
type health struct {
	log *slog.Logger

	mu   sync.Mutex
	last device.Report
	// unreadable and native are the errors of reading the host and of binding for native forwarding.
	unreadable, native error
}

func (h *health) note(report device.Report) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.logUplinks(report.Uplinks)
	h.logDevices(report)
	h.last = report
	if h.unreadable != nil {
		h.log.Info("the host's state can be read again")
		h.unreadable = nil
	}
}

func (h *health) logUplinks(uplinks []device.Uplink) {
	for _, old := range h.last.Uplinks {
		if old.Addr.IsValid() && indexOf(uplinks, old) < 0 {
			h.log.Info("an address is no longer an RLOC", describe(old)...)
		}
	}
	for _, up := range uplinks {
		i := indexOf(h.last.Uplinks, up)
		switch {
		case i >= 0 && h.last.Uplinks[i].Fault == up.Fault:
		case up.Fault == "":
			h.log.Info("an RLOC is up", describe(up)...)
		default:
			h.log.Warn("an RLOC is down", append(describe(up), slog.String("reason", up.Fault))...)
		}
	}
}

func indexOf(uplinks []device.Uplink, up device.Uplink) int {
	return slices.IndexFunc(uplinks, func(u device.Uplink) bool { return u.RLOC == up.RLOC && u.Addr == up.Addr })
}

// describe returns the attributes of a log line.
func describe(up device.Uplink) (attributes []any) {
	if up.Addr.IsValid() {
		attributes = append(attributes, "rloc", up.Addr)
	}
	if up.RLOC.Interface != "" {
		attributes = append(attributes, "interface", up.RLOC.Interface)
	}
	return attributes
}

func (h *health) logDevices(report device.Report) {
	for _, repair := range report.Repairs {
		h.log.Warn("a device was changed from outside, and is restored", "device", repair.Device, "part", repair.What)
	}
	for name, fault := range report.Faults {
		if !sameError(fault, h.last.Faults[name]) {
			h.log.Error("a device cannot be restored", "device", name, "error", fault)
		}
	}
	for name := range h.last.Faults {
		if report.Faults[name] == nil {
			h.log.Info("a device is in order again", "device", name)
		}
	}
}

func sameError(a, b error) bool { return fmt.Sprint(a) == fmt.Sprint(b) }

func (h *health) noteUnreadable(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !sameError(err, h.unreadable) {
		h.log.Error("the router cannot follow the host", "error", err)
	}
	h.unreadable = err
}

func (h *health) noteNative(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err != nil && !sameError(err, h.native) {
		h.log.Warn("native forwarding could not be bound to an uplink", "error", err)
	}
	h.native = err
}

// err returns what on the host keeps the router from forwarding, or nil.
func (h *health) err(hasLiveRLOC bool) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	err := errors.Join(h.unreadable, h.last.Err())
	if hasLiveRLOC {
		return err
	}
	var reasons []string
	for _, up := range h.last.Uplinks {
		reasons = append(reasons, fmt.Sprintf("%s: %s", up.RLOC, cmp.Or(up.Fault, "it gets no answers")))
	}
	return errors.Join(fmt.Errorf("no RLOC works (%s)", strings.Join(slices.Compact(reasons), "; ")), err)
}
