package upgrade_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

var longPause = flag.Duration("pause", 5*time.Second, "the pause of a server in the tests of long pauses")

// pause begins an upgrade that lasts as if the table were large. wait returns when it is over.
func (in *installed) pause() (wait func()) {
	in.t.Helper()
	const script = `printf '#!/bin/sh\n[ "$1" = serve ] && touch "$0.paused" && sleep %.1f\nexec %%s "$@"\n' "$1" >"$0.new"
chmod +x "$0.new"; mv "$0.new" "$0"`
	in.shell(fmt.Sprintf(script, longPause.Seconds()))
	in.Signal(syscall.SIGUSR2)
	check.Eventually(in.t, "the pause", func() bool {
		_, err := os.Stat(in.path + ".paused")
		return err == nil
	})
	end := time.Now().Add(*longPause)
	return func() {
		time.Sleep(time.Until(end))
		check.Eventually(in.t, "the upgrade", func() bool { return strings.Contains(in.Output(), upgradedLine) })
	}
}

func TestRoutersOutlastALongPause(t *testing.T) {
	l := xtrlab.New(t)
	server := install(t, l.Server)
	a, b := l.Pair(xtrlab.Assisted)
	running := startStream(t, "the running flow", between(t, a, b, 0))
	a.Learns(xtrlab.PrefixB, "relay")
	stopA := staysReady(t, a.Daemon)

	wait := server.pause()
	way := between(t, a, b, 1)
	fresh := &stream{t: t, name: "the new flow", arrived: map[uint32]int{}}
	go fresh.receive(way)
	// The script's pause comes before the new program reads, so all has to fit the sockets' buffers.
	fresh.stop = repeat(t, *longPause/50, func() { fresh.send(way) })
	a.WaitMetric("lispms_xtr_relay_silent", 1)
	running.flows()
	wait()

	fresh.wantEachOnce()
	running.wantEachOnce()
	stopA()
	a.WaitMetric("lispms_xtr_relay_silent", 0)
	server.WaitMetric("lispms_mappings", 4)
	xtrlab.WantAllPings(t, b.Host, a.Hosts[0], "-i", "0.1")
}

// OOR gives up a proxy ETR that misses its probes.
func TestOORReturnsToTheRelayAfterALongPause(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l := xtrlab.New(t)
	server := install(t, l.Server)
	options := oor.Options{ProxyReply: true, ProxyETR: true, ProbeSeconds: 1}
	a := l.OOR(xtrlab.SiteA, options)
	b := l.OOR(xtrlab.SiteB, options)
	server.pause()()
	a.Process.WaitOutput("Locator state changes to DOWN")
	// Each router finds the relay again with its next probe.
	time.Sleep(2 * time.Second)
	a.WantPings(t, b, 5)
}
