package xtr

import (
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// applyNegative applies a negative mapping (RFC 9301 §5.4).
func (w *Worker) applyNegative(o *outbound, e *entry) drop {
	action := e.Action
	switch {
	case !o.Protocol.IsIP() || action == lisp.SendMapRequest:
	case action == lisp.NativelyForward || action == lisp.NoAction:
		return w.sendOutsideLISP(o, e)
	case action == lisp.DropPolicyDenied || action == lisp.DropAuthFailure:
		w.sendICMP(o, ippacket.Prohibited, 0)
	default:
		w.sendICMP(o, ippacket.Unreachable, 0)
	}
	return negativeMapping
}

func (w *Worker) sendOutsideLISP(o *outbound, e *entry) drop {
	proxies := w.site.ProxyETRs
	for i := range proxies {
		proxy := proxies[(int(o.Flow>>1)+i)%len(proxies)]
		if w.canReach(proxy) {
			// A proxy ETR has no mapping, and so no version (6834bis §8.2.3).
			header := lisp.DataHeader{HasVersions: o.version != 0, SourceVersion: o.version}
			w.send(o, header, w.dataPortOf(proxy), proxied)
			return passed
		}
	}
	// Another instance's addresses mean nothing on the network of the locators.
	if o.Destination.Instance() != 0 || w.site.NoNativeForwarding {
		// An error would end the connections of a site that may be back in a moment.
		if !e.isSiteDown() {
			w.sendICMP(o, ippacket.Unreachable, 0)
		}
		return negativeMapping
	}
	if !w.opts.Host.Forward(o.packet()) {
		return hostRefused
	}
	w.counters.packets[native].Add(1)
	return passed
}
