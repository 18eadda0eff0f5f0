package device

import "net/netip"

// State is what an upgrade passes on about each device, by its name. Later releases read these fields.
type State map[string]savedDevice

type savedDevice struct {
	Routes []netip.Prefix
}
