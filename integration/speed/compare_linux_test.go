package speed_test

import (
	"errors"
	"fmt"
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
	comparedRounds = 5
	roundTime      = 600 * time.Millisecond
)

// contender is a server on serverCore, with a veth pair of its own to the load.
type contender struct {
	load, host *netlab.Host
	// stat is the file under /proc that has its processor time.
	stat    string
	options bench.Options
}

// sample is one run: its rate, and how much of the server's core was busy and was the server's.
type sample struct{ rate, busy, own, lossPercent float64 }

// BenchmarkCompare measures lispms beside a bare socket loop and, with OOR_BIN,
// Open Overlay Router. It needs root and two cores, and ignores b.N.
func BenchmarkCompare(b *testing.B) {
	if runtime.NumCPU() < 2 {
		b.Skip("needs two cores")
	}
	lab := netlab.New(b)
	limit, ours := newContender(b, lab, "limit"), newContender(b, lab, "lispms")
	server := ours.startLispms(b)
	var mapServer, rtr *contender
	if os.Getenv("OOR_BIN") != "" {
		mapServer, rtr = newContender(b, lab, "ms"), newContender(b, lab, "rtr")
		mapServer.startOOR(b, fmt.Sprintf("operating-mode = MS\ncontrol-iface = eth0\nlisp-site {\n eid-prefix = %s\n iid = 0\n key-type = 1\n key = %s\n accept-more-specifics = true\n}\n", comparedSpace, oor.Key))
		rtr.startOOR(b, rtr.rtrConfig())
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintln(table, "\nwork a second (core busy, server's share, loss)\tlispms\tlimit\tOOR\tof limit\ttimes OOR")
	row := func(name string, kind bench.Kind, flows, rounds int, others ...*contender) {
		var samples [3][]sample
		for range rounds {
			for i, c := range []*contender{ours, others[0], others[1]} {
				if c != nil {
					samples[i] = append(samples[i], c.measure(b, kind, flows))
				}
			}
		}
		us, bare, oor := median(samples[0]), median(samples[1]), median(samples[2])
		fmt.Fprintf(table, "%s\t%v\t%v\t%v\t%s\t%s\n", name, us, bare, oor, ratio(us.rate, bare.rate), ratio(us.rate, oor.rate))
	}
	limit.options.Echo = true

	row("new prefixes", bench.Register, 0, 1, nil, mapServer)
	if got := server.Metric("lispms_mappings"); got != comparedPrefixes {
		b.Fatalf("the server has %d mappings", got)
	}
	commits, written := server.Metric("lispms_db_commits_total"), ours.procValue(b, "io", "write_bytes:")
	row("prefixes refreshed", bench.Refresh, 0, comparedRounds, nil, mapServer)
	commits, written = server.Metric("lispms_db_commits_total")-commits, ours.procValue(b, "io", "write_bytes:")-written
	if commits != 0 || written != 0 {
		b.Errorf("refreshes made %d commits and wrote %.0f bytes", commits, written)
	}
	row("Map-Requests", bench.Resolve, 0, comparedRounds, limit, mapServer)
	row("packets relayed, 1,000 flows", bench.Forward, comparedFlows, comparedRounds, limit, rtr)
	row("packets relayed, any prefix", bench.Forward, 0, comparedRounds, limit, nil)
	row("first packets", bench.FirstPacket, 0, comparedRounds, limit, nil)

	memory, theirs := ours.procValue(b, "status", "RssAnon:")/1024, 0.0
	if mapServer != nil {
		theirs = mapServer.procValue(b, "status", "RssAnon:") / 1024
	}
	fmt.Fprintf(table, "anonymous memory, MiB\t%.0f\t-\t%.0f\t-\t%s\n", memory, theirs, ratio(memory, theirs))
	fmt.Fprintf(table, "bytes written by refreshes\t%.0f\t-\t-\t-\t-\n", written)
}

func newContender(b *testing.B, lab *netlab.Lab, name string) *contender {
	table, err := bench.NewTable(netip.MustParsePrefix(comparedSpace), 28, comparedPrefixes)
	check.NoError(b, err)
	server, source := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	c := &contender{load: lab.Host(name + "-load"), options: bench.Options{
		Control: netip.AddrPortFrom(server, lisp.ControlPort), Relay: netip.AddrPortFrom(server, lisp.DataPort), Source: source,
		Secret: []byte(oor.Key), Table: table, PacketSize: 64, Duration: roundTime, Timeout: 2 * time.Second, Registered: true,
	}}
	var device string
	c.host, device = c.load.Behind(name, []string{source.String() + "/24"}, []string{server.String() + "/24"})
	// The load's bursts must cross the wire as single packets.
	c.load.IP("link set %s gso_max_segs 1", device)
	return c
}

func (c *contender) startLispms(b *testing.B) *program.Daemon {
	key := filepath.Join(b.TempDir(), "key")
	check.NoError(b, os.WriteFile(key, c.options.Secret, 0o600))
	config, err := bench.ServerConfig(c.options, key)
	check.NoError(b, err)
	taskset := testenv.Tool(b, "taskset")
	pinned := func(name string, args ...string) *exec.Cmd {
		return c.host.Command(taskset, append([]string{"-c", strconv.Itoa(serverCore), name}, args...)...)
	}
	d := program.Machine{Command: pinned, Enter: c.host.Enter}.Serve(b, "", config)
	c.stat = fmt.Sprintf("/proc/%d/stat", d.Cmd.Process.Pid)
	return d
}

func (c *contender) startOOR(b *testing.B, config string) {
	// Without its log, which would slow it. Each command replaces the one before, so the ID is OOR's.
	pid := oor.StartLogging(b, c.host, 0, config).PID()
	check.NoError(b, pin(pid, serverCore))
	c.stat = fmt.Sprintf("/proc/%d/stat", pid)
	// It drops requests that do not fit the default receive buffer.
	c.options.Window = 128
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

func (c *contender) measure(b *testing.B, kind bench.Kind, flows int) sample {
	o := c.options
	o.Kind, o.Flows = kind, flows
	if kind == bench.Register || kind == bench.Refresh {
		o.Window = 32
	}
	if kind == bench.Register {
		o.Duration = time.Minute
	}
	if o.Echo {
		defer c.startBareLoop(b, kind)()
	}
	var result bench.Result
	before := c.ticks(b)
	check.NoError(b, c.load.Enter(func() error {
		return onCore(loadCore, func() (err error) {
			result, err = bench.Run(b.Context(), o)
			return err
		})
	}))
	after := c.ticks(b)
	if result.Wrong > 0 {
		b.Fatalf("%s: %+v", kind, result)
	}
	all := after.all - before.all
	return sample{max(result.PerSecond, result.PrefixesPerSecond), 1 - (after.idle-before.idle)/all, (after.own - before.own) / all, result.LossPercent}
}

type ticks struct{ all, idle, own float64 }

func (c *contender) ticks(b *testing.B) (t ticks) {
	// The columns are those of proc(5): user to steal, with idle and iowait; utime and stime.
	core := numbersAfter(b, "/proc/stat", fmt.Sprintf("cpu%d ", serverCore))
	for _, n := range core[:8] {
		t.all += n
	}
	process := numbersAfter(b, c.stat, ") ")
	t.idle, t.own = core[3]+core[4], process[11]+process[12]
	return t
}

func (c *contender) procValue(b *testing.B, file, label string) float64 {
	return numbersAfter(b, filepath.Join(filepath.Dir(c.stat), file), label)[0]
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

func median(samples []sample) sample {
	if len(samples) == 0 {
		return sample{}
	}
	slices.SortFunc(samples, func(x, y sample) int { return int(x.rate - y.rate) })
	return samples[len(samples)/2]
}

func (s sample) String() string {
	if s.rate == 0 {
		return "-"
	}
	return fmt.Sprintf("%.0fk (%.0f%%, %.0f%%, %.1f%%)", s.rate/1000, 100*s.busy, 100*s.own, s.lossPercent)
}

func ratio(x, y float64) string {
	if y == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", x/y)
}
