package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

const (
	maxDevices = 1024
	minMTU     = 576
	// maxMTU leaves room for the outer headers and an Ethernet header.
	maxMTU    = 65465
	maxVLAN   = 4094
	mainTable = 254
)

// Device is a router's TUN or TAP device.
type Device struct {
	Name     string   `json:"name"`
	Type     string   `json:"type,omitempty"`
	Instance uint32   `json:"instance,omitempty"`
	MTU      int      `json:"mtu,omitempty"`
	Master   string   `json:"master,omitempty"`
	Routes   []string `json:"routes,omitempty"`
	Table    int      `json:"table,omitempty"`
	// The rest is for Ethernet.
	VLANs     []VLAN   `json:"vlans,omitempty"`
	PCPToDSCP bool     `json:"pcp_to_dscp,omitempty"`
	Flood     []string `json:"flood,omitempty"`
	NSHMAC    string   `json:"nsh_mac,omitempty"`
}

// VLAN gives the frames with one tag an instance of their own.
type VLAN struct {
	ID       int    `json:"id"`
	Instance uint32 `json:"instance"`
}

// attachment is an instance on a kind of device.
type attachment struct {
	instance uint32
	ethernet bool
}

func (a attachment) String() string {
	if a.ethernet {
		return fmt.Sprintf("an ethernet device or VLAN of instance %d", a.instance)
	}
	return fmt.Sprintf("an ip device of instance %d", a.instance)
}

// attachments knows the device that serves each instance.
type attachments struct {
	device     map[attachment]int
	owners     claims[attachment]
	byDataBits map[uint32]uint32
}

func (as *attachments) add(a attachment, device int, at *place) {
	if other, taken := as.byDataBits[a.instance&lisp.MaxDataInstance]; taken && other != a.instance {
		at.fail(fmt.Sprintf("expected other low 24 bits than those of instance %d, since a data header holds no more", other))
	}
	as.byDataBits[a.instance&lisp.MaxDataInstance] = a.instance
	as.owners.claim(a, at)
	as.device[a] = device
}

// compileDevices returns the index of the device for each attachment.
func (x *XTR) compileDevices(at *place, s *XTRSettings, peers *peers) map[attachment]int {
	devices := x.Devices
	if len(devices) == 0 {
		devices = []Device{{Name: "lisp0"}}
	} else if len(devices) > maxDevices {
		at.key("devices").fail(fmt.Sprintf("expected at most %d devices", maxDevices))
		devices = devices[:maxDevices]
	}
	attached := &attachments{map[attachment]int{}, claims[attachment]{}, map[uint32]uint32{}}
	names := claims[string]{}
	for i, d := range devices {
		item := at.key("devices").item(i)
		spec := d.spec(item)
		if spec.Name != "" {
			names.claim(spec.Name, item.key("name"))
		}
		attached.add(attachment{d.Instance, spec.Ethernet}, i, item.key("instance"))
		device := xtr.Device{Instance: d.Instance, Ethernet: spec.Ethernet}
		if spec.Ethernet {
			device.PCPToDSCP, device.NSHMAC = d.PCPToDSCP, item.key("nsh_mac").mac(d.NSHMAC)
			device.VLANs, device.Flood = d.vlans(item.key("vlans"), i, attached), peers.addresses(item.key("flood"), d.Flood)
		}
		s.Devices, s.Router.Devices = append(s.Devices, spec), append(s.Router.Devices, device)
	}

	// Only now are all peers known.
	routed := routeTables{peers, map[routeTable]claims[netip.Prefix]{}}
	if i, found := attached.device[attachment{}]; found {
		routed.add(at.key("routes"), x.Routes, &s.Devices[i])
	} else if len(x.Routes) > 0 {
		at.key("routes").fail(fmt.Sprintf("expected %s to route them into, or routes under a device", attachment{}))
	}
	for i, d := range devices {
		if !s.Devices[i].Ethernet {
			routed.add(at.key("devices").item(i).key("routes"), d.Routes, &s.Devices[i])
		}
	}
	return attached.device
}

func (d Device) spec(at *place) device.Spec {
	before := len(*at.problems)
	ethernet := at.key("type").choice(cmp.Or(d.Type, "ip"), "ip", "ethernet") == 1
	if len(*at.problems) == before {
		d.refuseOtherKind(at, ethernet)
	}
	spec := device.Spec{Name: at.key("name").interfaceName(d.Name), Ethernet: ethernet, Table: at.key("table").upTo(maxCount, d.Table)}
	if d.Table == mainTable+1 {
		at.key("table").fail("expected a table other than 255, which holds the host's own addresses")
	}
	if d.MTU != 0 {
		spec.MTU = at.key("mtu").between(minMTU, maxMTU, d.MTU)
	}
	if d.Master != "" {
		spec.Master = at.key("master").interfaceName(d.Master)
	}
	return spec
}

func (d Device) refuseOtherKind(at *place, ethernet bool) {
	for _, key := range []struct {
		name          string
		set, ethernet bool
	}{
		{"routes", len(d.Routes) > 0, false}, {"table", d.Table != 0, false},
		{"vlans", len(d.VLANs) > 0, true}, {"pcp_to_dscp", d.PCPToDSCP, true}, {"flood", len(d.Flood) > 0, true}, {"nsh_mac", d.NSHMAC != "", true},
	} {
		if key.set && key.ethernet && !ethernet {
			at.key(key.name).fail("expected only on a device of type ethernet")
		} else if key.set && !key.ethernet && ethernet {
			at.key(key.name).fail("expected only on a device of type ip")
		}
	}
}

func (d Device) vlans(at *place, device int, attached *attachments) map[uint16]uint32 {
	if len(d.VLANs) == 0 {
		return nil
	}
	vlans, listed := map[uint16]uint32{}, claims[int]{}
	for i, vlan := range d.VLANs {
		if id := at.item(i).key("id").between(1, maxVLAN, vlan.ID); id != 0 {
			listed.claim(id, at.item(i).key("id"))
			vlans[uint16(id)] = vlan.Instance
		}
		attached.add(attachment{vlan.Instance, true}, device, at.item(i).key("instance"))
	}
	return vlans
}

// routeTable is a table by its number, or that of a VRF.
type routeTable struct {
	number int
	vrf    string
}

type routeTables struct {
	peers  *peers
	tables map[routeTable]claims[netip.Prefix]
}

func (r routeTables) add(at *place, texts []string, spec *device.Spec) {
	table := routeTable{number: cmp.Or(spec.Table, mainTable)}
	if spec.Table == 0 && spec.Master != "" {
		table = routeTable{vrf: spec.Master}
	}
	if r.tables[table] == nil {
		r.tables[table] = claims[netip.Prefix]{}
	}
	for i, route := range at.rlocPrefixes(texts) {
		if !route.IsValid() {
			continue
		}
		r.tables[table].claim(route, at.item(i))
		if table.number == mainTable {
			r.peers.refuseLoop(at.item(i), route)
		}
		at.item(i).needsRoomForIPv6(route, spec.MTU)
		spec.Routes = append(spec.Routes, route)
	}
}

func (p *place) needsRoomForIPv6(prefix netip.Prefix, mtu int) {
	if prefix.Addr().Is6() && mtu != 0 && mtu < device.MinIPv6MTU {
		p.fail(fmt.Sprintf("expected a device with an mtu of at least %d for IPv6, found %d", device.MinIPv6MTU, mtu))
	}
}

var interfacePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,14}$`)

func (p *place) interfaceName(name string) string {
	// The last two are taken in /proc/sys/net.
	if !interfacePattern.MatchString(name) || slices.Contains([]string{"all", "default"}, name) {
		p.fail(`expected an interface name such as lisp0: 1 to 15 letters, digits, ".", "_" or "-", and not "all" or "default"`)
		return ""
	}
	return name
}

func (p *place) mac(text string) (mac [6]byte) {
	if text == "" {
		return mac
	}
	parsed, err := net.ParseMAC(text)
	if copy(mac[:], parsed); err != nil || len(parsed) != len(mac) || mac == [6]byte{} {
		p.fail(fmt.Sprintf("expected a MAC address such as 02:00:00:00:00:01, found %.64q", text))
	}
	return mac
}
