package upgrade_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
	"go.etcd.io/bbolt"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

const (
	prefixB = "203.0.113.0/24"
	// nonceAt is where the low half of a control message's nonce is.
	nonceAt = 8
)

// relayed is the route of first packets from leaf A to an ETR at @4.
func relayed(r *rig.Rig) route {
	return route{
		from:     listen(r.T, r.Routers, rawlisp.At(r.IP(2), 0)),
		to:       listen(r.T, r.Routers, rawlisp.At(r.IP(4), rawlisp.DataPort)),
		numberAt: -4,
		next: func(n uint32) ([]byte, netip.AddrPort) {
			inner := pcap.Frame{
				Src:     rawlisp.At("198.51.100.1", uint16(n)|1),
				Dst:     rawlisp.At("203.0.113.7", 9),
				Payload: rawlisp.Uint32(n),
			}
			return rawlisp.Encapsulate("00000000 00000000", inner.Packet()), rawlisp.At(r.IP(1), rawlisp.DataPort)
		},
	}
}

// requests is the route of Map-Requests and their replies.
func requests(t testing.TB, on program.Machine, itr, server, eid string) route {
	socket := listen(t, on, rawlisp.At(itr, rawlisp.ControlPort))
	return route{from: socket, to: socket, numberAt: nonceAt, next: func(n uint32) ([]byte, netip.AddrPort) {
		request := rawlisp.Request{Nonce: uint64(n), ITRRLOCs: []string{itr}, EIDs: []string{eid}}
		return request.ECM(), rawlisp.At(server, rawlisp.ControlPort)
	}}
}

// registers is the route of Map-Registers that each change a mapping, and their Map-Notifies.
func registers(r *rig.Rig) route {
	socket := listen(r.T, r.Routers, rawlisp.At(r.IP(6), rawlisp.ControlPort))
	return route{from: socket, to: socket, numberAt: nonceAt, next: func(n uint32) ([]byte, netip.AddrPort) {
		record := rawlisp.Mapping(fmt.Sprintf("2001:db8:b:%x::/64", uint16(n)), r.IP(6))
		return rig.Registration(record).WithNonce(uint64(n)).Bytes(), rawlisp.At(r.IP(1), rawlisp.ControlPort)
	}}
}

// queries is the route of DNS queries. The ID is 16 bits, and the flags after it never change.
func queries(r *rig.Rig) route {
	socket := listen(r.T, r.Routers, rawlisp.At(r.IP(7), 0))
	return route{from: socket, to: socket, next: func(n uint32) ([]byte, netip.AddrPort) {
		query := new(dns.Msg).SetQuestion("lisp.example.net.", dns.TypeSOA)
		query.Id = uint16(n)
		return check.Must(query.Pack()), rawlisp.At(r.IP(1), 5300)
	}}
}

func TestServerLosesNothing(t *testing.T) {
	const settings = `listen: {control: "@1:4342", relay: "@1:4341", admin: "@1:8342", dns: "@1:5300"}
dns: {zone: lisp.example.net, queries_per_second: 100000}
limits: {requests_per_second: 100000, registers_per_second: 100000}
`
	r := rig.New(t, settings+rig.LeafB()+rig.LeafA())
	server := install(t, r.Daemon)
	mapping := rawlisp.Mapping(prefixB, r.IP(4))
	r.Router(3).Register(rig.Registration(mapping))
	packets := startStream(t, "first packets", relayed(r))
	streams := []*stream{
		packets,
		startStream(t, "Map-Requests", requests(t, r.Routers, r.IP(5), r.IP(1), "203.0.113.7")),
		startStream(t, "Map-Registers", registers(r)),
		startStream(t, "DNS queries", queries(r)),
	}
	stopAsking := staysReady(t, r.Daemon)
	descriptors := server.sockets()
	for range 3 {
		server.upgrade()
	}
	server.shell(failingExec)
	server.refuses("exec: permission denied")
	packets.flows()
	server.upgrade()
	stopAsking()
	for _, s := range streams {
		s.wantEachOnce()
	}
	if after := server.sockets(); after != descriptors {
		t.Errorf("the UDP sockets were\n%s\nand are\n%s", descriptors, after)
	}
	// After a restart the TTL would be a minute.
	r.Router(8).Resolves("203.0.113.7", mapping.Proxied())
	usage := program.Operator{T: t, On: program.ThisHost, Dir: r.Dir}
	program.WantPrinted(t, usage.On.Run(t, "usage", "--json", "--data-dir", filepath.Join(r.Dir, "lispms-data")),
		fmt.Sprintf(`"packets": %d,`, packets.sent.Load()))
}

// sockets lists the addresses and inodes of the process's UDP sockets. It is empty except on Linux.
func (in *installed) sockets() string {
	process := fmt.Sprintf("/proc/%d/", in.Cmd.Process.Pid)
	fds, _ := filepath.Glob(process + "fd/*")
	own := map[string]bool{}
	for _, fd := range fds {
		target, _ := os.Readlink(fd) // a connection may have ended
		own[strings.Trim(target, "socket:[]")] = true
	}
	found := map[string]string{}
	for _, name := range []string{"net/udp", "net/udp6"} {
		// Other tests open and close sockets meanwhile, which can hide a line from one reading.
		for range 5 {
			table, _ := os.ReadFile(process + name)
			for line := range strings.Lines(string(table)) {
				fields := strings.Fields(line)
				if own[fields[9]] {
					found[fields[9]] = fields[1]
				}
			}
		}
	}
	return fmt.Sprint(found)
}

func TestWhatWaitsForAPeerIsPassedOn(t *testing.T) {
	r := rig.New(t, rig.LeafA()+rig.PeerEast)
	server := install(t, r.Daemon)
	itr, etr, peer := r.Router(2), r.Router(3), r.Router(9)
	// The script holds the trial back, so that the lookup has not timed out by the exec.
	server.shell(`printf '#!/bin/sh\n[ "$1" = serve ] && exec %s "$@"\n%s "$@"\ntouch "$0.tried"\n' "$1" "$1" >"$0.new"
echo 'until [ -e "$0.go" ]; do sleep 0.01; done' >>"$0.new"; chmod +x "$0.new"; mv "$0.new" "$0"`)
	server.Signal(syscall.SIGUSR2)
	check.Eventually(t, "the trial", func() bool {
		_, err := os.Stat(server.path + ".tried")
		return err == nil
	})
	request := itr.Request("203.0.113.7")
	itr.Control.Send(itr.Resolver, request.ECM())
	itr.Tunnel("00000000 00000000", rawlisp.FirstPacket)
	oldNonce, _ := rawlisp.ECMNonceAndPort(peer.Control.Receive().Payload)
	check.NoError(t, os.WriteFile(server.path+".go", nil, 0o600))

	nonce := oldNonce
	for nonce == oldNonce {
		nonce, _ = rawlisp.ECMNonceAndPort(peer.Control.Receive().Payload)
	}
	mapping := rawlisp.Mapping(prefixB, etr.IP)
	reply := rawlisp.Message{Kind: rawlisp.TypeReply, Nonce: nonce, Records: []rawlisp.Record{mapping}}
	peer.Control.Send(peer.Resolver, reply.Bytes())
	etr.Delivered("04000001 00000000", rawlisp.FirstPacket)
	rawlisp.WantRecords(t, itr.Answer(itr.Control, request.Nonce), mapping.Proxied())
	server.WaitFor(upgradedLine)
}

func TestListenersFollowTheFile(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	server := install(t, r.Daemon)
	server.configure(r.Expand(`listen: {control: "@11:4342", relay: "@1:4341", admin: "@11:8342"}` + "\n" + rig.LeafB()))
	server.attempt()
	server.Admin = r.IP(11) + ":8342"
	if server.results("ok") != 1 {
		t.Fatal("there was no upgrade")
	}
	r.RouterAt(r.IP(3), r.IP(11)).Announce(prefixB)
	freed, err := net.Listen("tcp", r.IP(1)+":8342")
	check.NoError(t, err)
	freed.Close()

	// The relay's socket for Map-Replies now has this port, and must make way.
	server.configure(r.Expand(`listen: {control: "@1:4342", relay: [], admin: "@11:8342"}` + "\n" + rig.LeafB()))
	server.upgrade()
	r.Router(4).Resolves("203.0.113.7", rawlisp.Mapping(prefixB, r.IP(3)).Proxied())
	listen(t, r.Routers, rawlisp.At(r.IP(11), rawlisp.ControlPort))
	listen(t, r.Routers, rawlisp.At(r.IP(1), rawlisp.DataPort))
}

func TestServerRefusesWhatWouldNotStart(t *testing.T) {
	good := rig.OnLoopback + rig.LeafA()
	r := rig.New(t, good)
	server := install(t, r.Daemon)
	r.Root().Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	r.Router(3).Register(rig.Registration(rawlisp.Mapping(prefixB, r.IP(4))))
	packets := startStream(t, "first packets", relayed(r))

	script := func(text string) string { return `printf '#!/bin/sh\n` + text + `\n' "$1" >"$0"; chmod +x "$0"` }
	// The last script stands for a release that cannot read the file, by giving the trial one from the future.
	future := futureDatabase(t)
	for _, bad := range []struct{ change, cause string }{
		{`true`, "no such file"},
		{`cp "$1" "$0"; chmod -x "$0"`, "permission denied"},
		{`touch "$0"; chmod +x "$0"`, "exec format error"},
		{`head -c 1000000 "$1" >"$0"; chmod +x "$0"`, "the binary"},
		{script(`exit 0 # %s`), "cannot take over"},
		{script(`echo "lispms: unknown command $1" >&2; exit 2 # %s`), "older release"},
		{script(`%s "$@"; touch -t 200001010000 "$0"`), "the binary changed"},
		{script(`cp ` + future + ` lispms-data/upgrade-trial/lispms.db; exec %s "$@"`), "written by a newer version"},
	} {
		server.shell(`rm -f "$0"; ` + bad.change)
		server.refuses(bad.cause)
	}

	server.putBinary()
	listen(t, r.Routers, rawlisp.At(r.IP(12), rawlisp.ControlPort))
	for _, bad := range []struct{ config, cause string }{
		{good + "sitez: []", "sitez"},
		{good + rig.LeafB(), "also made through the API"},
		{strings.Replace(good, "@1:4342", "@12:4342", 1), "address already in use"},
		{strings.Replace(good, "@1:8342", "192.0.2.77:8342", 1), "listen.admin"},
		{good + "data_dir: elsewhere", "data_dir changes only with a restart"},
		{good + "admin: {tls_cert: none.pem, tls_key: none.pem}", "tls_cert"},
	} {
		server.configure(r.Expand(bad.config))
		server.refuses(bad.cause)
	}
	server.configure(r.Expand(good))
	server.upgrade()
	packets.wantEachOnce()
	if server.results("error") != 14 {
		t.Errorf("the new program knows of %d refusals", server.results("error"))
	}
	if _, err := os.Stat(filepath.Join(r.Dir, "lispms-data", "upgrade-trial")); err == nil {
		t.Error("the copy of the database is still there")
	}
}

func futureDatabase(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "future.db")
	db := check.Must(bbolt.Open(path, 0o600, nil))
	defer db.Close()
	check.NoError(t, db.Update(func(tx *bbolt.Tx) error {
		return check.Must(tx.CreateBucket([]byte("meta"))).Put([]byte("format"), []byte("999"))
	}))
	return path
}

func TestSignalsDuringAnUpgradeDoNoHarm(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	server := install(t, r.Daemon)
	stop := repeat(t, time.Millisecond, func() {
		// If the process has ended, the wait below fails.
		_ = server.Cmd.Process.Signal(syscall.SIGHUP)
		_ = server.Cmd.Process.Signal(syscall.SIGUSR2)
	})
	for n := range 3 {
		check.Eventually(t, "an upgrade", func() bool { return strings.Count(server.Output(), upgradedLine) > n })
	}
	stop()
	r.Router(3).Announce(prefixB)
}

func TestAClusterNodeKeepsWorking(t *testing.T) {
	c, n1, n2, _ := clusterlab.New(t, rig.LeafB())
	node := install(t, n1.Daemon)
	itr, etr := n1.Router(2), n1.Router(3)
	etr.Announce("203.0.113.0/26")
	clusterlab.Via(etr, n2).Announce("203.0.113.64/26")
	c.AllResolve(itr, "203.0.113.64/26", rawlisp.Mapping("203.0.113.64/26", etr.IP))
	node.shell(failingExec)
	node.refuses("exec: permission denied")
	c.WaitInStep()
	node.upgrade()
	etr.Announce("203.0.113.128/26")
	clusterlab.Via(etr, n2).Announce("203.0.113.192/26")
	c.WaitInStep()
	for _, eid := range []string{"203.0.113.0/26", "203.0.113.64/26", "203.0.113.128/26", "203.0.113.192/26"} {
		c.AllResolve(itr, eid, rawlisp.Mapping(eid, etr.IP))
	}
}

func TestLastHeardOutlastsAnUpgrade(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	in := install(t, r.Daemon)
	r.Router(3).Announce(prefixB)
	before := program.PrintedJSON[apitypes.Site](op, "site show leaf-b").Status
	in.upgrade()
	after := program.PrintedJSON[apitypes.Site](op, "site show leaf-b").Status
	if after.Unconfirmed || after.LastHeard == nil || !after.LastHeard.Equal(*before.LastHeard) {
		t.Errorf("%+v, want confirmed and last heard at %s", after, before.LastHeard)
	}
}
