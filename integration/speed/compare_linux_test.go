package speed_test

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/tool/bench"
	"github.com/lispms/lispms/lisp"
)

const (
	loadCore, serverCore = 0, 1
	comparedPrefixes     = 1_000_000
	comparedFlows        = 1000
	comparedSpace        = "10.0.0.0/8"
	// The contenders take turns, so that a slow spell of the machine hits them alike.
	comparedRounds = 7
	roundTime      = 300 * time.Millisecond
	// roundQuestions lasts a round at 870,000 a second. A faster round is shorter.
	roundQuestions = 1 << 18
	// lookupWindow nearly fills the 256 frames of a veth. With half, the bare AF_XDP loop is idle at times.
	lookupWindow = 240
)

// contender is a server on serverCore, with a veth pair of its own to the load.
type contender struct {
	load, host *netlab.Host
	mac        net.HardwareAddr
	player     *player
	pid        int
	options    bench.Options
	// loop is set for a bare loop, which runs only during its turns.
	loop bareLoop
}

// sample is one run: its rate, how much of the server's core was busy, and the latency in microseconds.
type sample struct{ rate, busy, lossPercent, p50, p99 float64 }

// lineUp has the contenders of one row, in the order of its columns. Those that cannot do the work are nil.
type lineUp [5]*contender

const (
	withXDP = iota
	onSockets
	bareXDP
	bareSockets
	peer
)

// BenchmarkCompare measures lispms on both transports beside a bare loop on each and, with
// OOR_BIN, Open Overlay Router. It needs root, ethtool and two cores, and ignores b.N.
func BenchmarkCompare(b *testing.B) {
	lab := newTestbed(b, roundQuestions)
	fast, plain := newContender(b, lab, "xdp"), newContender(b, lab, "sockets")
	fast.startLispms(b, rig.XDP)
	server := plain.startLispms(b, "")
	fastLimit, limit := newContender(b, lab, "xdp-limit"), newContender(b, lab, "limit")
	fastLimit.loop, limit.loop = bareXDPLoop, bareSocketLoop
	var mapServer, rtr *contender
	if os.Getenv("OOR_BIN") != "" {
		mapServer, rtr = newContender(b, lab, "ms"), newContender(b, lab, "rtr")
		mapServer.startOOR(b, fmt.Sprintf("operating-mode = MS\ncontrol-iface = eth0\nlisp-site {\n eid-prefix = %s\n iid = 0\n key-type = 1\n key = %s\n accept-more-specifics = true\n}\n", comparedSpace, oor.Key))
		rtr.startOOR(b, rtr.rtrConfig())
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "\nwork a second (core busy, loss)\tAF_XDP\tsockets\tbare AF_XDP\tbare sockets\tOOR"+
		"\tAF_XDP/OOR\tAF_XDP/bare sockets\tsockets/OOR\tsockets/bare sockets")
	row := func(name string, l load, rounds int, all lineUp) [5]sample {
		s := all.measure(b, l, rounds)
		fmt.Fprintf(table, "%s\t%v\t%v\t%v\t%v\t%v\t%s\t%s\t%s\t%s\n", name, s[0], s[1], s[2], s[3], s[4],
			ratio(s[withXDP].rate, s[peer].rate), ratio(s[withXDP].rate, s[bareSockets].rate),
			ratio(s[onSockets].rate, s[peer].rate), ratio(s[onSockets].rate, s[bareSockets].rate))
		return s
	}

	row("new prefixes", load{kind: bench.Register}, 1, lineUp{fast, plain, nil, nil, mapServer})
	if got := server.Metric("lispms_mappings"); got != comparedPrefixes {
		b.Fatalf("the server has %d mappings", got)
	}
	commits, written := server.Metric("lispms_db_commits_total"), plain.procValue(b, "io", "write_bytes:")
	row("prefixes refreshed", load{kind: bench.Refresh}, comparedRounds, lineUp{fast, plain, nil, nil, mapServer})
	commits, written = server.Metric("lispms_db_commits_total")-commits, plain.procValue(b, "io", "write_bytes:")-written
	if commits != 0 || written != 0 {
		b.Errorf("refreshes made %d commits and wrote %.0f bytes", commits, written)
	}
	requests, flows := load{kind: bench.Resolve}, load{kind: bench.Forward, flows: comparedFlows}
	mostRequests := row("Map-Requests", requests, comparedRounds, lineUp{fast, plain, fastLimit, limit, mapServer})
	mostPackets := row("packets relayed, 1,000 flows", flows, comparedRounds, lineUp{fast, plain, fastLimit, limit, rtr})
	row("packets relayed, any prefix", load{kind: bench.Forward}, comparedRounds, lineUp{fast, plain, fastLimit, limit})
	row("first packets", load{kind: bench.FirstPacket}, comparedRounds, lineUp{fast, plain, fastLimit, limit})
	row("as RTR, 1,000 flows", flows, comparedRounds, lineUp{newRTR(b, lab, "xdp-rtr", rig.XDP), newRTR(b, lab, "own-rtr", ""), fastLimit, limit, rtr})

	memory := func(c *contender) float64 {
		if c == nil {
			return 0
		}
		return c.procValue(b, "status", "RssAnon:") / 1024
	}
	fmt.Fprintf(table, "anonymous memory, MiB\t%.0f\t%.0f\t-\t-\t%.0f\t%s\t-\t%s\t-\n",
		memory(fast), memory(plain), memory(mapServer), ratio(memory(fast), memory(mapServer)), ratio(memory(plain), memory(mapServer)))

	fmt.Fprintln(table, "\nat half load, p50 and p99 in µs\tAF_XDP\tsockets")
	atHalfLoad := func(name string, l load, most [5]sample) {
		fmt.Fprint(table, name)
		for i, c := range []*contender{fast, plain} {
			l.rate = int(most[i].rate / 2)
			s := lineUp{c}.medianLatency(b, l)
			fmt.Fprintf(table, "\t%.0f, %.0f at %v", s.p50, s.p99, s)
		}
		fmt.Fprintln(table)
	}
	atHalfLoad("Map-Requests", requests, mostRequests)
	atHalfLoad("packets relayed", flows, mostPackets)
}

// load is what a contender is given. A rate of 0 finds the highest.
type load struct {
	kind        bench.Kind
	flows, rate int
}

// measure lets the contenders take turns, and returns the run of each that has its median rate.
func (all lineUp) measure(b *testing.B, l load, rounds int) (medians [5]sample) {
	for i, samples := range all.run(b, l, rounds) {
		medians[i] = median(samples, func(s sample) float64 { return s.rate })
	}
	return medians
}

// medianLatency returns the first contender's run with the median p99.
func (all lineUp) medianLatency(b *testing.B, l load) sample {
	return median(all.run(b, l, comparedRounds)[0], func(s sample) float64 { return s.p99 })
}

func (all lineUp) run(b *testing.B, l load, rounds int) (samples [5][]sample) {
	for range rounds {
		for i, c := range all {
			if c != nil {
				samples[i] = append(samples[i], c.measure(b, l))
			}
		}
	}
	return samples
}

// newRTR starts a server whose flows all lead through a NAT binding at the load's data port.
func newRTR(b *testing.B, lab testbed, name, transport string) *contender {
	c := newContender(b, lab, name)
	o := &c.options
	c.startLispms(b, "    sites: [bench]\nnat: {enabled: true}\n"+transport)
	conn := c.load.ListenUDP(netip.AddrPortFrom(o.Source, lisp.DataPort).String())
	defer conn.Close()
	locators := lisp.NewLocators(lisp.Locator{Addr: o.Control.Addr(), Priority: 1, Weight: 100, Reachable: true})
	for flow := range comparedFlows {
		m := lisp.MapRegister{WantNotify: true}
		m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA1, Length: 20}
		m.Records = []lisp.Record{{EID: lisp.PrefixEID(0, o.Table.Prefix(o.Table.FlowIndex(flow, comparedFlows))), TTL: 10, Locators: locators}}
		message := m.AppendTo(nil)
		new(lisp.Signer).Sign(message, &m.SignedBody, o.Secret)
		ecm := lisp.ECM{ForRTR: true, Source: netip.MustParseAddrPort("172.16.0.2:4342"), Destination: o.Control, Message: message}
		check.Must(conn.WriteToUDPAddrPort(ecm.AppendTo(nil), o.Control))
		check.NoError(b, conn.SetReadDeadline(time.Now().Add(check.Patience)))
		check.Must(conn.Read(make([]byte, 1500)))
	}
	return c
}

// testbed is what the contenders share.
type testbed struct {
	*netlab.Lab
	player *player
}

func newTestbed(tb testing.TB, questions int) testbed {
	if runtime.NumCPU() < 2 {
		tb.Skip("needs two cores")
	}
	return testbed{netlab.New(tb), newPlayer(tb, questions)}
}

func newContender(b testing.TB, lab testbed, name string) *contender {
	table, err := bench.NewTable(netip.MustParsePrefix(comparedSpace), 28, comparedPrefixes)
	check.NoError(b, err)
	server, source := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	c := &contender{load: lab.Host(name + "-load"), player: lab.player, options: bench.Options{
		Control: netip.AddrPortFrom(server, lisp.ControlPort), Relay: netip.AddrPortFrom(server, lisp.DataPort), Source: source,
		Secret: []byte(oor.Key), Table: table, PacketSize: 64, Duration: roundTime, Timeout: 100 * time.Millisecond, Registered: true,
		Window: lookupWindow,
	}}
	var device string
	c.host, device = c.load.Behind(name, []string{source.String() + "/24"}, []string{server.String() + "/24"})
	c.options.Interface = device
	c.mac = check.Must(net.ParseMAC(strings.TrimSpace(c.host.Run("cat", "/sys/class/net/eth0/address"))))
	runAtOnce(b, receiveOnCore(b, c.load, device, loadCore))
	pollByTimer(c.load, device)
	addTickVeth(c.load)
	receiveOnCore(b, c.host, "eth0", serverCore)
	return c
}

func (c *contender) startLispms(b testing.TB, moreConfig string) *program.Daemon {
	key := filepath.Join(b.TempDir(), "key")
	check.NoError(b, os.WriteFile(key, c.options.Secret, 0o600))
	config, err := bench.ServerConfig(c.options, key)
	check.NoError(b, err)
	taskset := testenv.Tool(b, "taskset")
	pinned := func(name string, args ...string) *exec.Cmd {
		return c.host.Command(taskset, append([]string{"-c", strconv.Itoa(serverCore), name}, args...)...)
	}
	d := program.Machine{Command: pinned, Enter: c.host.Enter}.Serve(b, "", config+moreConfig)
	c.pid = d.Cmd.Process.Pid
	return d
}

func (c *contender) startOOR(b *testing.B, config string) {
	// Without its log, which would slow it. Each command replaces the one before, so the ID is OOR's.
	process := oor.StartLogging(b, c.host, 0, config)
	c.pid = process.PID()
	check.NoError(b, pin(c.pid, serverCore))
	// It drops requests that do not fit the default receive buffer.
	c.options.Window = 128
	atStart := len(process.Output())
	b.Cleanup(func() {
		const harmless = 10_000
		logged := process.Output()[atStart:]
		if len(logged) > harmless {
			b.Errorf("OOR was slowed by logging %d bytes: %.500s", len(logged), logged)
		}
	})
}

func (c *contender) rtrConfig() string {
	var config strings.Builder
	fmt.Fprintf(&config, "operating-mode = RTR\nencapsulation = LISP\nmap-resolver = {%s}\nrloc-probing {\n rloc-probe-interval = 0\n}\n", c.options.Source)
	config.WriteString("rtr-ifaces {\n rtr-iface {\n iface = eth0\n ip_version = 4\n priority = 1\n weight = 100\n}\n}\n")
	for flow := range comparedFlows {
		fmt.Fprintf(&config, "static-map-cache {\n eid-prefix = %s\n iid = 0\n rloc-address {\n address = %s\n priority = 1\n weight = 100\n}\n}\n",
			c.options.Table.Prefix(c.options.Table.FlowIndex(flow, comparedFlows)), c.options.Source)
	}
	return config.String()
}

// run gives the contender one turn.
func (c *contender) run(tb testing.TB, l load) (result bench.Result) {
	o := c.options
	o.Kind = l.kind
	o.Flows = l.flows
	o.Rate = l.rate
	o.Echo = c.loop != nil
	if l.kind == bench.FirstPacket {
		o.Window /= maxAnswers
	}
	if o.Echo {
		defer c.startBareLoop(tb, l.kind)()
	}
	check.NoError(tb, c.load.Enter(func() error {
		return onCore(loadCore, func() (err error) {
			if l.kind == bench.Register || l.kind == bench.Refresh {
				result, err = bench.Run(tb.Context(), forRegistering(o))
			} else {
				result, err = c.player.run(o, c.mac)
			}
			return err
		})
	}))
	return result
}

// forRegistering moves a load to sockets, which are fast enough with 20 prefixes to a message.
func forRegistering(o bench.Options) bench.Options {
	o.Interface = ""
	o.Scattered = true
	o.Window = 0
	o.Timeout = 2 * time.Second
	if o.Kind == bench.Register {
		o.Duration = time.Minute
	}
	return o
}

func (c *contender) measure(b *testing.B, l load) sample {
	before := busyTicks(b)
	result := c.run(b, l)
	after := busyTicks(b)
	if result.Wrong > 0 || result.Stray > 0 || result.Answered == 0 {
		b.Fatalf("%+v", result)
	}
	const ticksPerSecond = 100
	busy := min((after-before)/ticksPerSecond/result.Seconds, 1)
	return sample{max(result.PerSecond, result.PrefixesPerSecond), busy, result.LossPercent, result.P50, result.P99}
}

// busyTicks returns how long the server's core has worked.
func busyTicks(b *testing.B) float64 {
	// The columns are those of proc(5): user, nice, system, idle, iowait, irq and softirq.
	core := numbersAfter(b, "/proc/stat", fmt.Sprintf("cpu%d ", serverCore))
	return core[0] + core[1] + core[2] + core[5] + core[6]
}

func (c *contender) procValue(b *testing.B, file, label string) float64 {
	return numbersAfter(b, filepath.Join("/proc", strconv.Itoa(c.pid), file), label)[0]
}

// numbersAfter returns the rest of the line that has a label. A word counts as 0.
func numbersAfter(b *testing.B, path, label string) (numbers []float64) {
	text, err := os.ReadFile(path)
	check.NoError(b, err)
	_, rest, _ := strings.Cut(string(text), label)
	line, _, _ := strings.Cut(rest, "\n")
	for word := range strings.FieldsSeq(line) {
		n, _ := strconv.ParseFloat(word, 64)
		numbers = append(numbers, n)
	}
	return numbers
}

func pin(thread, core int) error {
	var set unix.CPUSet
	set.Set(core)
	return unix.SchedSetaffinity(thread, &set)
}

// onCore runs work with the calling thread, which must be locked, on one core.
func onCore(core int, work func() error) error {
	var before unix.CPUSet
	if err := errors.Join(unix.SchedGetaffinity(0, &before), pin(0, core)); err != nil {
		return err
	}
	return errors.Join(work(), unix.SchedSetaffinity(0, &before))
}

func median(samples []sample, by func(sample) float64) sample {
	if len(samples) == 0 {
		return sample{}
	}
	slices.SortFunc(samples, func(x, y sample) int { return cmp.Compare(by(x), by(y)) })
	return samples[len(samples)/2]
}

func (s sample) String() string {
	if s.rate == 0 {
		return "-"
	}
	return fmt.Sprintf("%.0fk (%.0f%%, %.1f%%)", s.rate/1000, 100*s.busy, s.lossPercent)
}

func ratio(x, y float64) string {
	if y == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", x/y)
}
