package device

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
)

const clonePath = "/dev/net/tun"

// dummyAddress is the IPv4 dummy address of RFC 7600.
var dummyAddress = netip.MustParsePrefix("192.0.0.8/32")

type device struct {
	spec Spec
	// fd is file's descriptor, for writing without the file's lock.
	fd   int
	file *os.File
	// kept passes it on in an upgrade. Read holds that lock for each batch.
	kept *upgrade.Descriptor
	// hasOffloads means that an offload.Header comes before each packet, both ways.
	hasOffloads bool
	malformed   atomic.Uint64

	link netlink.Link
	mac  [6]byte
	// mtu is the one that was last set.
	mtu int
	// vrf is the index of the master, if that is a VRF.
	vrf   int
	table int
	// routes holds what is installed, with each route's source hint.
	routes map[netip.Prefix]netip.Addr
	// hasRules means that the host may have source rules for it.
	hasRules bool
	// isSetUp means that the device has once been as it should be. What is done to it later is a repair.
	isSetUp bool
	// repairs collects those of one Reconcile.
	repairs []Repair
}

func (d *device) create() error {
	if d.spec.Ethernet {
		return d.attach(unix.IFF_TAP | unix.IFF_TUN_EXCL)
	}
	return d.attachWithOffloads(offloads)
}

// attach opens a descriptor for the device, which the kernel creates unless it exists.
func (d *device) attach(flags uint16) error {
	request, err := unix.NewIfreq(d.spec.Name)
	if err != nil {
		return err
	}
	request.SetUint16(flags | unix.IFF_NO_PI)

	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return fmt.Errorf("the router needs read and write access to %s, and CAP_NET_ADMIN: %w", clonePath, err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		if errors.Is(err, unix.EBUSY) {
			return errors.New("an interface of that name exists; stop the router that has it, or choose another name")
		}
		return failure("creating it", err)
	}
	// Only a descriptor that has its device can wait in the runtime's poller.
	d.file = os.NewFile(uintptr(fd), d.spec.Name)
	d.fd = fd
	d.hasOffloads = flags&unix.IFF_VNET_HDR != 0
	return nil
}

// failure names the missing privilege, if that is the cause.
func failure(doing string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s needs CAP_NET_ADMIN; run as root or grant that capability: %w", doing, err)
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// prepare makes the settings that last for the device's life.
func (d *device) prepare(log *slog.Logger) (err error) {
	if d.link, err = netlink.LinkByName(d.spec.Name); err != nil {
		return err
	}
	if err := d.lengthenQueue(); err != nil {
		return err
	}
	if d.spec.Ethernet {
		// udev replaces a random address, but not one that was set.
		copy(d.mac[:], d.link.Attrs().HardwareAddr)
		return failure("setting its address", netlink.LinkSetHardwareAddr(d.link, d.mac[:]))
	}
	if !d.hasOffloads {
		log.Info("the device has no offloads, so TCP is slower",
			"device", d.spec.Name)
	}
	d.removeLeftRules()
	// Without a link-local address the host solicits no routers here. IPv6 may be off.
	_ = d.setSysctl("ipv6", "addr_gen_mode", "1")
	if err := d.relaxReversePath(); err != nil {
		log.Warn("rp_filter could not be relaxed, and may drop packets from sources outside the routes",
			"device", d.spec.Name, "error", err)
	}
	return nil
}

// reconcile gives the device its master, MTU, address, state and routes, where it lacks them.
func (d *device) reconcile(h *host, mtu int) error {
	link := h.links[d.link.Attrs().Index]
	if link == nil {
		return errors.New("it was removed")
	}
	if err := d.joinMaster(h, link); err != nil {
		return err
	}
	d.removeLinkLocal(h)
	// No step waits for the success of another. The first error is the likely cause of the others.
	err := cmp.Or(d.reconcileGuards(h), d.setMTU(link, mtu), d.addAddress(h), d.bringUp(link), d.installRoutes(h))
	err = cmp.Or(err, d.reconcileRules())
	d.isSetUp = d.isSetUp || err == nil
	return err
}

func (d *device) repaired(what string) {
	repair := Repair{Device: d.spec.Name, What: what}
	if d.isSetUp && !slices.Contains(d.repairs, repair) {
		d.repairs = append(d.repairs, repair)
	}
}

func (d *device) bringUp(link netlink.Link) error {
	if link.Attrs().RawFlags&unix.IFF_UP != 0 {
		return nil
	}
	if err := netlink.LinkSetUp(link); err != nil {
		return failure("bringing it up", err)
	}
	d.repaired("state")
	return nil
}

func (d *device) setMTU(link netlink.Link, mtu int) error {
	if link.Attrs().MTU != mtu {
		if err := netlink.LinkSetMTU(link, mtu); err != nil {
			return failure(fmt.Sprintf("setting the MTU to %d", mtu), err)
		}
		if mtu == d.mtu {
			d.repaired("mtu")
		}
	}
	d.mtu = mtu
	return nil
}

// addAddress gives a TUN device the address that relaxReversePath needs.
func (d *device) addAddress(h *host) error {
	isIt := func(a netlink.Addr) bool {
		return a.LinkIndex == d.link.Attrs().Index && toAddr(a.IP) == dummyAddress.Addr()
	}
	if d.spec.Ethernet || slices.ContainsFunc(h.addrs, isIt) {
		return nil
	}
	address := &netlink.Addr{IPNet: ipNet(dummyAddress), Scope: unix.RT_SCOPE_HOST}
	if err := netlink.AddrReplace(d.link, address); err != nil {
		return failure("giving it an address", err)
	}
	d.repaired("address")
	return nil
}

// removeLinkLocal undoes what the kernel does when IPv6 starts afresh on a TUN device, as it does
// after an MTU below 1280. The address does little harm, so a failure is no fault.
func (d *device) removeLinkLocal(h *host) {
	for _, a := range h.addrs {
		isGenerated := a.Flags&unix.IFA_F_STABLE_PRIVACY != 0 && a.IP.IsLinkLocalUnicast()
		if isGenerated && a.LinkIndex == d.link.Attrs().Index && !d.spec.Ethernet {
			_ = d.setSysctl("ipv6", "addr_gen_mode", "1")
			_ = netlink.AddrDel(d.link, &a)
		}
	}
}

func (d *device) joinMaster(h *host, link netlink.Link) error {
	d.table = cmp.Or(d.spec.Table, unix.RT_TABLE_MAIN)
	if d.spec.Master == "" {
		return nil
	}
	master := h.linkNamed(d.spec.Master)
	if master == nil {
		return fmt.Errorf("its master %s must exist", d.spec.Master)
	}
	vrf, ok := master.(*netlink.Vrf)
	if ok {
		d.vrf = vrf.Index
		d.table = cmp.Or(d.spec.Table, int(vrf.Table))
	}
	if link.Attrs().MasterIndex == master.Attrs().Index {
		return nil
	}
	if err := netlink.LinkSetMaster(link, master); err != nil {
		return failure(fmt.Sprintf("joining %s, a %s", d.spec.Master, master.Type()), err)
	}
	d.repaired("master")
	return nil
}

// relaxReversePath admits sources that are not routed into the tunnel, such as
// those behind a proxy ITR. The higher of the device's mode and that of "all"
// applies, so loose (2) is the way out of a strict (1) "all". Loose mode acts as
// strict on a device with no address; one of host scope is never a source.
func (d *device) relaxReversePath() error {
	mode := "2"
	all, err := os.ReadFile("/proc/sys/net/ipv4/conf/all/rp_filter")
	if err == nil && string(bytes.TrimSpace(all)) == "0" {
		mode = "0"
	}
	return d.setSysctl("ipv4", "rp_filter", mode)
}

// setSysctl writes only what differs, since a container's /proc/sys is read-only.
func (d *device) setSysctl(family, name, value string) error {
	path := fmt.Sprintf("/proc/sys/net/%s/conf/%s/%s", family, d.spec.Name, name)
	current, err := os.ReadFile(path)
	if err != nil || string(bytes.TrimSpace(current)) == value {
		return err
	}
	return os.WriteFile(path, []byte(value), 0o600)
}
