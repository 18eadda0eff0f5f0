package speed_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// receiveOnCore has a veth's frames received by a thread on one core, as a card's interrupts would be.
// Otherwise the sender's core would do the receiver's work. Checksums are computed, as for a real link.
func receiveOnCore(tb testing.TB, host *netlab.Host, device string, core int) (thread int) {
	host.Run(testenv.Tool(tb, "ethtool"), "-K", device, "gro", "on", "tx", "off")
	others := receiveThreads(device)
	host.Run("sh", "-c", "echo 1 > /sys/class/net/"+device+"/threaded")
	own := slices.DeleteFunc(receiveThreads(device), func(id int) bool { return slices.Contains(others, id) })
	if len(own) != 1 {
		tb.Fatalf("%s has the receive threads %v", device, own)
	}
	check.NoError(tb, pin(own[0], core))
	return own[0]
}

// runAtOnce puts a thread before all others on its core, so that an answer never waits for the sender to pause.
func runAtOnce(tb testing.TB, thread int) {
	err := unix.SchedSetAttr(thread, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0)
	if err != nil {
		tb.Logf("the latency will include the load's own delays: %v", err)
	}
}

// pollByTimer keeps a device's receive thread from being woken for each frame. Between cores of a
// virtual machine that costs the sender more than the frame does, and a real card's peer has no such cost.
func pollByTimer(host *netlab.Host, device string) {
	const nanoseconds, idlePolls = 50_000, 100
	host.Run("sh", "-c", fmt.Sprintf("cd /sys/class/net/%s && echo %d > gro_flush_timeout && echo %d > napi_defer_hard_irqs",
		device, nanoseconds, idlePolls))
}

func receiveThreads(device string) (ids []int) {
	for _, path := range check.Must(filepath.Glob("/proc/[0-9]*/comm")) {
		name, _ := os.ReadFile(path) // the process may have ended
		if strings.HasPrefix(string(name), "napi/"+device+"-") {
			ids = append(ids, check.Must(strconv.Atoi(filepath.Base(filepath.Dir(path)))))
		}
	}
	return ids
}
