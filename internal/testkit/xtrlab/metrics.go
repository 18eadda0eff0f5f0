package xtrlab

import (
	"fmt"
)

// Series names one of a router's counters.
func Series(name, label, value string) string {
	return fmt.Sprintf("lispms_xtr_%s_total{%s=%q}", name, label, value)
}

// Drops names the counter of packets dropped for a reason.
func Drops(reason string) string { return Series("drops", "reason", reason) }

// Packets names the counter of packets that took a path.
func Packets(path string) string { return Series("packets", "path", path) }

// Sent names the counter of control messages sent.
func Sent(kind string) string { return Series("messages_sent", "type", kind) }

// Learned names the counter of mappings learned from a source.
func Learned(source string) string { return Series("mappings_learned", "source", source) }
