package storage_test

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

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

// smallDisk returns a folder on a tmpfs that is mounted only in a namespace of its own.
func smallDisk(t *testing.T) string {
	testenv.Root(t)
	dir := t.TempDir()
	holder := exec.Command("sh", "-c", `mount -t tmpfs -o size=2m tmpfs "$0" && echo mounted && read end`, dir)
	holder.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	hold, said := check.Must(holder.StdinPipe()), check.Must(holder.StdoutPipe())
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
	*rig.Rig
	itr, etr *rig.Router
	taken    []rawlisp.Record
	refused  rawlisp.Message
}

// fill registers until the pages that the file has to spare are used up.
func (o *outage) fill(cause string) {
	series := program.DropSeries("control", "storage_failed")
	for n, before := len(o.taken), o.Metric(series); o.Metric(series) == before; n++ {
		if n > 4000 {
			o.T.Fatal("no write failed")
		}
		o.refused = rig.Registration()
		for i := range 20 {
			o.refused.Records = append(o.refused.Records, rawlisp.Mapping(fmt.Sprintf("2001:db8:b:%x:%x::/80", n+1, i+1), o.etr.IP))
		}
		o.etr.Control.Send(o.etr.Resolver, o.refused.Bytes())
		check.Eventually(o.T, "an answer or a refusal", func() bool {
			got, ok := o.etr.Control.Poll(5 * time.Millisecond)
			if ok {
				rig.Acknowledged(o.T, got.Payload, o.refused)
				o.taken = append(o.taken, o.refused.Records[0])
			}
			return ok || o.Metric(series) > before
		})
	}
	udptest.WantNothing(o.etr.Control)
	o.WaitMetric("lispms_db_writable", 0)
	check.Eventually(o.T, "the log line", func() bool { return check.HasLine(o.Output(), "level=ERROR", "cannot be written", cause) })
}

func (o *outage) wantService(nonce uint32) {
	o.T.Helper()
	live := rawlisp.Mapping("203.0.113.0/24", o.etr.IP)
	o.etr.Register(rig.Registration(live))
	o.itr.Resolves("203.0.113.7", live)
	o.itr.Tunnel(rawlisp.ImplicitRequest(nonce), rawlisp.FirstPacket)
	o.etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	rawlisp.WantRecords(o.T, o.itr.Unsolicited(uint64(nonce)), live)
	o.WaitMetric("lispms_mappings", 2+20*len(o.taken))
}

func (o *outage) wantRecovery() {
	o.T.Helper()
	o.etr.Register(o.refused)
	o.WaitMetric("lispms_db_writable", 1)
	check.Eventually(o.T, "the log line", func() bool { return check.HasLine(o.Output(), "can be written again") })
	o.CrashAndRestart()
	for _, host := range append(o.taken, o.refused.Records...) {
		o.itr.Resolves(host.EID, host.WithTTL(1))
	}
}

func TestFullDiskRefusesOnlyChanges(t *testing.T) {
	t.Parallel()
	disk := smallDisk(t)
	o := &outage{Rig: rig.Start(t, "data_dir: "+disk+"\n"+rig.LeafB()+rig.LeafA())}
	o.itr, o.etr = o.Leaves()
	ballast := filepath.Join(disk, "ballast")
	if os.WriteFile(ballast, make([]byte, 4<<20), 0o600) == nil {
		t.Fatal("the disk is not small")
	}
	o.fill("no space left")
	o.wantService(1)
	runHere(o.Rig, 0, "Saved", "backup", "rescue.db", "--data-dir", disk)
	o.CrashAndRestart()
	o.wantService(2)
	o.fill("no space left")
	check.NoError(t, os.Remove(ballast))
	o.wantRecovery()
}

func TestWriteErrorRefusesOnlyChanges(t *testing.T) {
	o := &outage{Rig: rig.New(t, rig.LeafB()+rig.LeafA())}
	o.itr, o.etr = o.Leaves()
	var usual unix.Rlimit
	check.NoError(t, unix.Prlimit(o.Cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &usual))
	check.NoError(t, unix.Prlimit(o.Cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1, Max: usual.Max}, nil))
	o.fill("file too large")
	o.Root().Want(503, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`, "nothing was changed")
	o.Root().Want(404, "GET", "/mappings/10.0.0.0/8", "")
	o.wantService(1)
	check.NoError(t, unix.Prlimit(o.Cmd.Process.Pid, unix.RLIMIT_FSIZE, &usual, nil))
	o.wantRecovery()
}
