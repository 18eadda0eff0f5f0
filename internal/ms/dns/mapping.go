package dns

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/lisp"
)

// mappingLabel is the label under the zone that mappings are found below.
const mappingLabel = "eid"

// parseMappingName reads "ADDRESS." or "ADDRESS.iINSTANCE.". The end of such a name, like "2.1." of
// "192.0.2.1.", exists but has no EID: a resolver that asks label by label must not get NXDOMAIN for it.
func parseMappingName(name string) (eid lisp.EID, exists bool) {
	labels := dns.SplitDomainName(name)
	var instance uint64
	n := len(labels)
	if n > 0 && labels[n-1][0] == 'i' {
		var err error
		if instance, err = strconv.ParseUint(labels[n-1][1:], 10, 32); err != nil {
			return eid, false
		}
		labels = labels[:n-1]
	}
	addr, err := netip.ParseAddr(strings.ReplaceAll(strings.Join(labels, "."), "-", ":"))
	if err == nil && addr.Zone() == "" && (addr.Is4() || len(labels) == 1) {
		return lisp.AddrEID(uint32(instance), addr), true
	}
	if len(labels) >= 4 {
		return eid, false
	}
	// The labels are the end of an IPv4 address if zeros in front make one.
	padded := append(slices.Repeat([]string{"0"}, 4-len(labels)), labels...)
	addr, err = netip.ParseAddr(strings.Join(padded, "."))
	return eid, err == nil && addr.Is4()
}

// mappingTXT returns a TXT record for the mapping and one for each locator. They
// hold only numbers, addresses and fixed words. With a TTL of 0, no resolver
// keeps them for another client.
func mappingTXT(name string, record Mapping) (texts []dns.RR) {
	add := func(text string) {
		texts = append(texts, &dns.TXT{Hdr: header(name, dns.TypeTXT, 0), Txt: []string{text}})
	}
	if record.Uncached {
		add(fmt.Sprintf("eid=%s instance=%d peer=%s cached=false", record.EID.Prefix(), record.EID.Instance(), record.Peer))
		return texts
	}
	summary := fmt.Sprintf("eid=%s instance=%d ttl=%dm version=%d",
		record.EID.Prefix(), record.EID.Instance(), record.TTL, record.Version)
	if record.Locators.Len() == 0 {
		summary += " action=" + record.Action.String()
	}
	if record.Peer != "" {
		summary += " peer=" + record.Peer + " cached=true"
	}
	add(summary)
	for l := range record.Locators.All() {
		rloc := "other"
		if l.Addr.IsValid() {
			rloc = l.Addr.String()
		}
		add(fmt.Sprintf("locator=%d rloc=%s priority=%d weight=%d reachable=%t",
			len(texts), rloc, l.Priority, l.Weight, l.Reachable))
	}
	return texts
}
