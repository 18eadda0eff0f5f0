package cluster_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/clusterlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

var wideSite = "limits: {requests_per_second: 0, registers_per_second: 0}\n" + rig.SiteWith(`{eid: 10.0.0.0/8, more_specifics: true}`)

// BenchmarkClusterPropagation times new prefixes from their Map-Notify at one node to the
// first right answer at another. There are three nodes and three members of etcd.
func BenchmarkClusterPropagation(b *testing.B) {
	const changes = 1000
	c := clusterlab.Start(b, 3, wideSite)
	itr, etr := c.Nodes[0].Router(2), c.Nodes[0].Router(3)
	var delays []time.Duration
	for i := range changes {
		eid := fmt.Sprintf("10.%d.%d.0", i/256, i%256)
		want := fmt.Sprint([]rawlisp.Record{rawlisp.Mapping(eid+"/24", etr.IP).Proxied()})
		clusterlab.Via(etr, c.Nodes[i%3]).Announce(eid + "/24")
		notified := time.Now()
		for fmt.Sprint(clusterlab.Via(itr, c.Nodes[(i+1)%3]).Resolve(eid)) != want {
			if time.Sleep(200 * time.Microsecond); time.Since(notified) > clusterlab.Patience {
				b.Fatalf("%s did not reach the other node", eid)
			}
		}
		delays = append(delays, time.Since(notified))
	}
	slices.Sort(delays)
	for unit, delay := range map[string]time.Duration{"p50-ms": delays[changes/2], "p99-ms": delays[changes*99/100], "max-ms": delays[changes-1]} {
		b.ReportMetric(delay.Seconds()*1000, unit)
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkClusterTable fills one node, measures etcd, and times a second node from its start to the whole table.
func BenchmarkClusterTable(b *testing.B) {
	b.Run("1M", func(b *testing.B) { measureTable(b, 1_000_000, "28") })
	b.Run("3M", func(b *testing.B) { measureTable(b, 3_000_000, "30") })
}

// processorSeconds returns how much of the processor a daemon has used.
func processorSeconds(b *testing.B, d *program.Daemon) float64 {
	_, text, err := d.Get("/metrics")
	check.NoError(b, err)
	return check.Must(strconv.ParseFloat(check.FirstGroups(`(?m)^process_cpu_seconds_total (.*)$`, text)[0], 64))
}

func measureTable(b *testing.B, prefixes int, length string) {
	c := clusterlab.Prepare(b, 1)
	c.StartEtcd()
	first := c.AddNode(wideSite)
	c.WaitInStep()
	etcd := &program.Daemon{On: program.Inside(c.Etcds[0].Host), Admin: c.Etcds[0].IP + ":2379"}
	sizes := func() map[string]float64 {
		_, text, err := etcd.Get("/metrics")
		check.NoError(b, err)
		gauge := func(name string) float64 {
			return check.Must(strconv.ParseFloat(check.FirstGroups(`(?m)^`+name+` (.*)$`, text)[0], 64))
		}
		return map[string]float64{"file": gauge("etcd_mvcc_db_total_size_in_bytes"), "resident": gauge("process_resident_memory_bytes")}
	}
	empty := sizes()
	reportSizes := func(when string) {
		for name, size := range sizes() {
			b.ReportMetric((size-empty[name])/float64(prefixes), "etcd-"+name+"-"+when+"-B/prefix")
		}
	}
	// await returns the seconds since began.
	await := func(began time.Time, what string, done func() bool) float64 {
		for ; !done(); time.Sleep(100 * time.Millisecond) {
			if time.Since(began) > 5*time.Minute {
				b.Fatalf("gave up waiting for %s", what)
			}
		}
		return time.Since(began).Seconds()
	}

	dir, began := b.TempDir(), time.Now()
	check.NoError(b, os.WriteFile(filepath.Join(dir, "key"), []byte("secret-of-b"), 0o600))
	load := c.Routers.Spawn(b, dir, "bench", "register", "--target", first.IP, "--secret-file", "key",
		"--prefixes", strconv.Itoa(prefixes), "--length", length, "--duration", "5m", "--timeout", "30s")
	<-load.Ended
	if got := first.Metric("lispms_mappings"); load.ExitCode() != 0 || got != prefixes {
		b.Fatalf("%d prefixes were registered", got)
	}
	b.ReportMetric(time.Since(began).Seconds(), "registered-s")
	b.ReportMetric(await(began, "etcd to have them", func() bool {
		m := first.Metrics()
		return m["lispms_cluster_connected"] == 1 && m["lispms_cluster_unpublished_changes"] == 0
	}), "published-s")
	reportSizes("filled")

	etcdBefore := processorSeconds(b, etcd)
	began = time.Now()
	second := c.AddNode(wideSite)
	b.ReportMetric(await(began, "the new node to load them", func() bool {
		m := second.Metrics()
		return m["lispms_cluster_connected"] == 1 && m["lispms_mappings"] == prefixes
	}), "loaded-s")
	b.ReportMetric(processorSeconds(b, second.Daemon), "loading-node-cpu-s")
	b.ReportMetric(processorSeconds(b, etcd)-etcdBefore, "loading-etcd-cpu-s")
	reportSizes("read")
	b.ReportMetric(float64(first.Metric("lispms_cluster_synchronisations_total")-1), "lost-links")
	b.ReportMetric(0, "ns/op")
}
