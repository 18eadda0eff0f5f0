package integration_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// smallDisk returns a folder on a tmpfs that is mounted only in a namespace of its own.
func smallDisk(t *testing.T) string {
	testenv.Root(t)
	dir := t.TempDir()
	holder := exec.Command("sh", "-c", `mount -t tmpfs -o size=2m tmpfs "$0" && echo mounted && read end`, dir)
	holder.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	hold, said := valid(holder.StdinPipe()), valid(holder.StdoutPipe())
	if err := holder.Start(); err != nil {
		testenv.Missing(t, "needs a mount namespace: "+err.Error())
	}
	t.Cleanup(func() {
		hold.Close()
		_ = holder.Wait() // read fails at the end of its input
	})
	if !bufio.NewScanner(said).Scan() {
		testenv.Missing(t, "needs to mount a tmpfs")
	}
	return fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, dir)
}

// outage is a server whose writes are made to fail.
type outage struct {
	*rig
	itr, etr *router
	taken    []record
	refused  message
}

// fill registers until the pages that the file has to spare are used up.
func (o *outage) fill(cause string) {
	series := dropSeries("control", "storage_failed")
	for n, before := len(o.taken), o.metric(series); o.metric(series) == before; n++ {
		if n > 4000 {
			o.t.Fatal("no write failed")
		}
		o.refused = registration()
		for i := range 20 {
			o.refused.records = append(o.refused.records, mapping(fmt.Sprintf("2001:db8:b:%x:%x::/80", n+1, i+1), o.etr.ip))
		}
		o.etr.control.send(o.etr.resolver, o.refused.bytes())
		eventually(o.t, "an answer or a refusal", func() bool {
			got, ok := o.etr.control.poll(5 * time.Millisecond)
			if ok {
				acknowledged(o.t, got.Payload, o.refused)
				o.taken = append(o.taken, o.refused.records[0])
			}
			return ok || o.metric(series) > before
		})
	}
	wantNothing(o.etr.control)
	o.waitMetric("lispms_db_writable", 0)
	eventually(o.t, "the log line", func() bool { return hasLine(o.output(), "level=ERROR", "cannot be written", cause) })
}

func (o *outage) wantService(nonce uint32) {
	o.t.Helper()
	live := mapping("203.0.113.0/24", o.etr.ip)
	o.etr.register(registration(live))
	o.itr.resolves("203.0.113.7", live)
	o.itr.tunnel(implicitRequest(nonce), firstPacket)
	o.etr.delivered(relayedIPv4, firstPacket)
	wantRecords(o.t, o.itr.unsolicited(uint64(nonce)), live)
	o.waitMetric("lispms_mappings", 2+20*len(o.taken))
}

func (o *outage) wantRecovery() {
	o.t.Helper()
	o.etr.register(o.refused)
	o.waitMetric("lispms_db_writable", 1)
	eventually(o.t, "the log line", func() bool { return hasLine(o.output(), "can be written again") })
	o.crashAndRestart()
	for _, host := range append(o.taken, o.refused.records...) {
		o.itr.resolves(host.eid, host.withTTL(1))
	}
}

func TestFullDiskRefusesOnlyChanges(t *testing.T) {
	t.Parallel()
	disk := smallDisk(t)
	o := &outage{rig: startRig(t, "data_dir: "+disk+"\n"+leafB()+leafA())}
	o.itr, o.etr = o.leaves()
	ballast := filepath.Join(disk, "ballast")
	if os.WriteFile(ballast, make([]byte, 4<<20), 0o600) == nil {
		t.Fatal("the disk is not small")
	}
	o.fill("no space left")
	o.wantService(1)
	o.runHere(0, "Saved", "backup", "rescue.db", "--data-dir", disk)
	o.crashAndRestart()
	o.wantService(2)
	o.fill("no space left")
	must(t, os.Remove(ballast))
	o.wantRecovery()
}

func TestWriteErrorRefusesOnlyChanges(t *testing.T) {
	o := &outage{rig: newRig(t, leafB()+leafA())}
	o.itr, o.etr = o.leaves()
	var usual unix.Rlimit
	must(t, unix.Prlimit(o.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &usual))
	must(t, unix.Prlimit(o.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1, Max: usual.Max}, nil))
	o.fill("file too large")
	o.root().want(503, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`, "nothing was changed")
	o.root().want(404, "GET", "/mappings/10.0.0.0/8", "")
	o.wantService(1)
	must(t, unix.Prlimit(o.cmd.Process.Pid, unix.RLIMIT_FSIZE, &usual, nil))
	o.wantRecovery()
}
