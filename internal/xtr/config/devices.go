package config

import (
	"cmp"
	"fmt"
	"net"
	"regexp"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

const (
	maxDevices = 1024
	minMTU     = 576
	// maxMTU leaves room for the outer headers and an Ethernet header.
	maxMTU  = 65465
	maxVLAN = 4094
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
	// SourceRules sends the packets from the device's prefixes in the database to Table.
	SourceRules bool `json:"source_rules,omitempty"`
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

// attachment is the traffic of one instance, as either IP packets or Ethernet frames. One device carries it.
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

// attachments collects the device that carries each attachment.
type attachments struct {
	deviceOf map[attachment]int // an index in Settings.Devices
	listed   yamlconf.Unique[attachment]
	// byLowBits has each instance under the 24 bits of it that a data header carries.
	byLowBits map[uint32]uint32
}

func (as attachments) add(at *yamlconf.Field, a attachment, deviceIndex int) {
	lowBits := a.instance & lisp.MaxDataInstance
	other, seen := as.byLowBits[lowBits]
	if seen && other != a.instance {
		at.Failf("expected other low 24 bits than those of instance %d, since a data header holds no more", other)
	}
	as.byLowBits[lowBits] = a.instance
	as.listed.Add(a, at)
	as.deviceOf[a] = deviceIndex
}

// compileDevices adds the devices and their routes to s. It returns the index of the device for each attachment.
func (f *File) compileDevices(root *yamlconf.Field, s *Settings, u *underlay) map[attachment]int {
	docs := f.Devices
	if len(docs) == 0 {
		docs = []Device{{Name: "lisp0"}}
	} else if len(docs) > maxDevices {
		root.Key("devices").Failf("expected at most %d devices", maxDevices)
		docs = docs[:maxDevices]
	}
	attached := attachments{
		deviceOf:  map[attachment]int{},
		listed:    yamlconf.Unique[attachment]{},
		byLowBits: map[uint32]uint32{},
	}
	names := yamlconf.Unique[string]{}
	for i, doc := range docs {
		at := root.Key("devices").Item(i)
		spec := doc.compileSpec(at)
		spec.Guarded = s.Router.NoNativeForwarding
		if spec.Name != "" {
			names.Add(spec.Name, at.Key("name"))
		}
		attached.add(at.Key("instance"), attachment{instance: doc.Instance, ethernet: spec.Ethernet}, i)
		port := xtr.Device{Instance: doc.Instance, Ethernet: spec.Ethernet}
		if spec.Ethernet {
			port.PCPToDSCP = doc.PCPToDSCP
			port.NSHMAC = readMAC(at.Key("nsh_mac"), doc.NSHMAC)
			port.VLANs = doc.compileVLANs(at.Key("vlans"), i, attached)
			port.Flood = u.readRouters(at.Key("flood"), doc.Flood)
		}
		s.Devices = append(s.Devices, spec)
		s.Router.Devices = append(s.Router.Devices, port)
	}

	// Routes come last, since they are checked against all remote addresses, those under flood included.
	tables := newRouteTables(u)
	defaultIP := attachment{instance: 0, ethernet: false}
	if i, found := attached.deviceOf[defaultIP]; found {
		tables.add(root.Key("routes"), f.Routes, &s.Devices[i])
	} else if len(f.Routes) > 0 {
		root.Key("routes").Failf("expected %s to route them into, or routes under a device", defaultIP)
	}
	for i, doc := range docs {
		if !s.Devices[i].Ethernet {
			tables.add(root.Key("devices").Item(i).Key("routes"), doc.Routes, &s.Devices[i])
		}
	}
	return attached.deviceOf
}

func (d Device) compileSpec(at *yamlconf.Field) device.Spec {
	deviceType := at.Key("type")
	ethernet := deviceType.Choice(cmp.Or(d.Type, "ip"), "ip", "ethernet") == 1
	if !deviceType.Failed() {
		d.refuseKeysOfOtherType(at, ethernet)
	}
	spec := device.Spec{
		Name:     readInterfaceName(at.Key("name"), d.Name),
		Ethernet: ethernet,
		Table:    at.Key("table").Count(d.Table),
	}
	spec.SourceRules = d.SourceRules
	if d.Table == localTable {
		at.Key("table").Fail("expected a table other than 255, which holds the host's own addresses")
	}
	if d.MTU != 0 {
		spec.MTU = at.Key("mtu").Between(minMTU, maxMTU, d.MTU)
	}
	if d.Master != "" {
		spec.Master = readInterfaceName(at.Key("master"), d.Master)
	}
	return spec
}

func (d Device) refuseKeysOfOtherType(at *yamlconf.Field, ethernet bool) {
	refuse := func(key string, isSet bool, neededType string) {
		if isSet {
			at.Key(key).Fail("expected only on a device of type " + neededType)
		}
	}
	if ethernet {
		refuse("routes", len(d.Routes) > 0, "ip")
		refuse("table", d.Table != 0, "ip")
		refuse("source_rules", d.SourceRules, "ip")
		return
	}
	refuse("vlans", len(d.VLANs) > 0, "ethernet")
	refuse("pcp_to_dscp", d.PCPToDSCP, "ethernet")
	refuse("flood", len(d.Flood) > 0, "ethernet")
	refuse("nsh_mac", d.NSHMAC != "", "ethernet")
}

// compileVLANs returns the instance for each VLAN ID.
func (d Device) compileVLANs(at *yamlconf.Field, deviceIndex int, attached attachments) map[uint16]uint32 {
	if len(d.VLANs) == 0 {
		return nil
	}
	instances := map[uint16]uint32{}
	ids := yamlconf.Unique[int]{}
	for i, vlan := range d.VLANs {
		item := at.Item(i)
		id := item.Key("id").Between(1, maxVLAN, vlan.ID)
		if id != 0 {
			ids.Add(id, item.Key("id"))
			instances[uint16(id)] = vlan.Instance
		}
		attached.add(item.Key("instance"), attachment{instance: vlan.Instance, ethernet: true}, deviceIndex)
	}
	return instances
}

var interfacePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,14}$`)

func readInterfaceName(at *yamlconf.Field, name string) string {
	// "all" and "default" are folders beside those of the interfaces in /proc/sys/net.
	if !interfacePattern.MatchString(name) || name == "all" || name == "default" {
		at.Fail(`expected an interface name such as lisp0: 1 to 15 letters, digits, ".", "_" or "-", ` +
			`and not "all" or "default"`)
		return ""
	}
	return name
}

func readMAC(at *yamlconf.Field, text string) [6]byte {
	var none [6]byte
	if text == "" {
		return none
	}
	mac, err := net.ParseMAC(text)
	if err != nil || len(mac) != len(none) || [6]byte(mac) == none {
		at.Failf("expected a MAC address such as 02:00:00:00:00:01, found %.64q", text)
		return none
	}
	return [6]byte(mac)
}
