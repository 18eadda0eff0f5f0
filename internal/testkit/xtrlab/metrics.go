package xtrlab

import (
	"fmt"
)

func Series(name, label, value string) string {
	return fmt.Sprintf("lispms_xtr_%s_total{%s=%q}", name, label, value)
}

func Drops(reason string) string   { return Series("drops", "reason", reason) }
func Packets(path string) string   { return Series("packets", "path", path) }
func Sent(kind string) string      { return Series("messages_sent", "type", kind) }
func Learned(source string) string { return Series("mappings_learned", "source", source) }
