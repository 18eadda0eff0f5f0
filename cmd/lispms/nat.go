package main

import (
	"cmp"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

const bindingsTitle = "Behind a NAT"

var bindingTable = table[apitypes.NATBinding]{
	header: "PUBLIC  PRIVATE  RTR  AGE  REFRESHED",
	rows: func(p page, b apitypes.NATBinding) {
		rtr := either(b.Outside, b.RTR+" (outside)", atNode(b.RTR, b.Node))
		age := max(time.Since(b.Since), 0).Round(time.Second)
		p.row(cmp.Or(b.Public, "known to the RTR"), orDash(b.Private), rtr, age.String(), ago(&b.Refreshed))
	},
}

func printNAT(p page, nat apitypes.NATStatus) {
	if !nat.Enabled {
		return
	}
	rtr := either(len(nat.RTRs) == 0, "this server is the RTR", "through the RTRs "+commas(nat.RTRs))
	p.fieldf("NAT traversal", "%s (registrations %d, packets to sites %d, from sites %d)",
		rtr, nat.Registrations, nat.PacketsTo, nat.PacketsFrom)
}

func bindingsOf(r apitypes.Registration) (bindings []apitypes.NATBinding) {
	for _, etr := range r.ETRs {
		if etr.NAT != nil {
			bindings = append(bindings, *etr.NAT)
		}
	}
	return bindings
}

func bindingText(b apitypes.NATBinding) string {
	return either(b.Outside, "a NAT behind the RTR "+b.RTR, "the NAT at "+b.Public)
}

// natNote follows the locators of a mapping, which are those of its RTRs if it is behind a NAT.
func natNote(r apitypes.Registration) string {
	bindings := bindingsOf(r)
	if len(bindings) == 0 || r.Static {
		return ""
	}
	return "; through " + commas(each(bindings, bindingText))
}
