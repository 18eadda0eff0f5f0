package main

import (
	"fmt"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// useText returns "95 of at most 100 (95%), 3 refused", or only the use if there is no limit.
func useText(l apitypes.Limit) string {
	if l.Used == nil {
		return ""
	}
	text := decimal(*l.Used)
	if l.Limit > 0 {
		text += fmt.Sprintf(" of at most %d (%d%%)", l.Limit, 100**l.Used/l.Limit)
	}
	return text + refusedText(l)
}

func refusedText(l apitypes.Limit) string {
	if l.Refused == nil || *l.Refused == 0 {
		return ""
	}
	return ", " + decimal(*l.Refused) + " refused since the start"
}

// printLimits is for the server's. A customer's token gets none.
func printLimits(p page, limits apitypes.Limits) {
	if len(limits) == 0 {
		return
	}
	ofAll := func(l apitypes.Limit) string { return useText(l) + either(l.Limit == 0, ", no limit", "") }
	rate := func(l apitypes.Limit) string { return either(l.Limit == 0, "any number of", decimal(l.Limit)) }
	requests := limits.Named("requests_per_second")
	registers := limits.Named("registers_per_second")
	p.row("Limits:", "mappings "+ofAll(limits.Named("max_mappings")))
	p.row("", "subscriptions "+ofAll(limits.Named("max_subscriptions")))
	p.row("", fmt.Sprintf("%s Map-Requests and %s Map-Registers a second from each address%s",
		rate(requests), rate(registers), refusedText(requests)))
}
