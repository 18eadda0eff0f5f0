package oor

import "fmt"

// The RTR of the tests, and the key that it shares with the Map-Server.
const (
	RTRIP  = "192.0.2.4"
	RTRKey = "oor-rtr-key"
)

// RTRForms are the two forms in which an RTR relays a Map-Register: bare, as before draft 04, and in an ECM.
var RTRForms = []string{"OLD", "NEW"}

// RTRConfig configures OOR as an RTR that speaks one of RTRForms.
func RTRConfig(form string) string {
	return fmt.Sprintf(`operating-mode = RTR
rloc-probing { rloc-probe-interval = 0 }
map-resolver = {%[1]s}
rtr-ifaces { rtr-iface { iface = eth0  ip_version = 4  priority = 1  weight = 100 } }
rtr-ms-node { address = %[1]s  key = %[2]s  draft-version = %[3]s }
`, MapServerIP, RTRKey, form)
}

// MapServerConfigWithRTR is MapServerConfig for a server that names the RTR.
func MapServerConfigWithRTR() string {
	return MapServerConfig() + fmt.Sprintf(`ms-rtr-node { name = rtr  address = %s  key = %s }
ms-rtrs-set { name = all  ttl = 60  rtrs = { rtr } }
ms-advertised-rtrs-set = all
`, RTRIP, RTRKey)
}
