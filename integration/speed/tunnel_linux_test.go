package speed_test

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const streamTime = 2 * time.Second

// wire says how the routers' links treat a run of datagrams. ethtool gets features for both.
type wire struct {
	name     string
	features []string
}

var wires = []wire{
	// The kernel does a card's work here, on the same cores.
	{"single packets, GRO", []string{"tx-udp-segmentation", "off", "gro", "on"}},
	{"single packets, no GRO", []string{"tx-udp-segmentation", "off", "gro", "off"}},
	{"runs stay whole", []string{"tx-udp-segmentation", "on", "gro", "off"}},
}

// tunnel is two routers on a bridge, with the ends of the stream on their hosts.
type tunnel struct {
	lab   *xtrlab.Lab
	hosts [2]*netlab.Host
	// ours is empty for OOR.
	ours []*xtrlab.Router
}

// streamResult has the rate of the bytes that arrived, and the share of segments that were sent again.
type streamResult struct{ gigabits, resentPercent float64 }

// BenchmarkTunnel measures one TCP stream through two of our xTRs and, with OOR_BIN, through two of
// Open Overlay Router's. It needs root and ethtool, and ignores b.N.
func BenchmarkTunnel(b *testing.B) {
	tunnels := []*tunnel{ourTunnel(b)}
	if os.Getenv("OOR_BIN") != "" {
		tunnels = append(tunnels, oorTunnel(b))
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "\nGbit/s (segments sent again)\tlispms\tOOR\ttimes OOR\tour overflows")
	for _, w := range wires {
		for _, t := range tunnels {
			t.setWire(b, w)
		}
		before := tunnels[0].overflows()
		var results [2][]streamResult
		for range comparedRounds {
			for i, t := range tunnels {
				results[i] = append(results[i], t.stream(b))
			}
		}
		ours, theirs := medianStream(results[0]), medianStream(results[1])
		fmt.Fprintf(table, "%s\t%v\t%v\t%s\t%d\n",
			w.name, ours, theirs, ratio(ours.gigabits, theirs.gigabits), tunnels[0].overflows()-before)
	}
}

func ourTunnel(b *testing.B) *tunnel {
	t := &tunnel{lab: xtrlab.Start(b, xtrlab.ProviderConfig)}
	for i, site := range []xtrlab.Site{xtrlab.SiteA, xtrlab.SiteB} {
		router := t.lab.UnrecordedRouter(site).Up()
		t.ours = append(t.ours, router)
		t.hosts[i] = router.Host
	}
	return t
}

func oorTunnel(b *testing.B) *tunnel {
	t := &tunnel{lab: xtrlab.Start(b, xtrlab.ProviderConfig)}
	for i, site := range []xtrlab.Site{xtrlab.SiteA, xtrlab.SiteB} {
		t.hosts[i] = t.lab.OOR(site, oor.Options{ProxyReply: true, Quiet: true}).Host
	}
	return t
}

func (t *tunnel) setWire(b *testing.B, w wire) {
	ethtool := testenv.Tool(b, "ethtool")
	for _, host := range t.hosts {
		host.Run(ethtool, append([]string{"-K", "eth0"}, w.features...)...)
	}
	// A veth device applies GRO only to what comes from a peer without TSO.
	bridge := t.lab.Lab.Router()
	for _, port := range check.FirstGroups(`(port\d+)@`, bridge.IP("link show")) {
		bridge.Run(ethtool, "-K", port, "tso", "off")
	}
}

func (t *tunnel) overflows() (count int) {
	for _, router := range t.ours {
		count += router.Metric(xtrlab.Drops("device_overflow")) + router.Metric(xtrlab.Drops("receive_overflow"))
	}
	return count
}

// stream sends for streamTime. The receiver's kernel checks every checksum that the routers have not.
func (t *tunnel) stream(b *testing.B) streamResult {
	check.Eventually(b, "a ping to be answered", func() bool {
		return t.hosts[0].Ping(xtrlab.HostB, 1, "-I", xtrlab.HostA, "-W", "0.2").Received > 0
	})
	var client net.Conn
	listener := t.hosts[1].ListenTCP(xtrlab.HostB + ":0")
	check.NoError(b, t.hosts[0].Enter(func() (err error) {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(xtrlab.HostA)}, Timeout: check.Patience}
		client, err = dialer.Dial("tcp", listener.Addr().String())
		return err
	}))
	defer client.Close()
	server := check.Must(listener.Accept())
	defer server.Close()

	start := time.Now()
	check.NoError(b, errors.Join(client.SetDeadline(start.Add(streamTime)), server.SetDeadline(start.Add(check.Patience))))
	sent := make(chan int, 1)
	go func() {
		sent <- sendPattern(client)
		_ = client.(*net.TCPConn).CloseWrite() // otherwise the receiver fails
	}()
	received, err := receivePattern(server)
	took := time.Since(start)
	check.NoError(b, err)
	if want := <-sent; received != want {
		b.Fatalf("%d of %d bytes arrived", received, want)
	}
	return streamResult{8 * float64(received) / took.Seconds() / 1e9, resentPercent(b, client)}
}

func resentPercent(b *testing.B, conn net.Conn) float64 {
	var info *unix.TCPInfo
	var err error
	check.NoError(b, check.Must(conn.(*net.TCPConn).SyscallConn()).Control(func(fd uintptr) {
		info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	}))
	check.NoError(b, err)
	return 100 * float64(info.Total_retrans) / float64(info.Data_segs_out)
}

func medianStream(results []streamResult) streamResult {
	if len(results) == 0 {
		return streamResult{}
	}
	slices.SortFunc(results, func(x, y streamResult) int { return cmp.Compare(x.gigabits, y.gigabits) })
	median := results[len(results)/2]
	// The worst turn counts for loss.
	for _, r := range results {
		median.resentPercent = max(median.resentPercent, r.resentPercent)
	}
	return median
}

func (r streamResult) String() string {
	if r.gigabits == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f (%.2f%%)", r.gigabits, r.resentPercent)
}
