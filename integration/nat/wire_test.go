package nat_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/tshark"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// How the messages start, in hex.
const (
	infoRequest = "70000000"
	infoReply   = "78000000"
	ecmForRTR   = "80400000"
	dataNotify  = "08000000 ffffff00"
)

var (
	controlPort = rawlisp.At(xtrlab.ProviderIP, rawlisp.ControlPort)
	dataPort    = rawlisp.At(xtrlab.ProviderIP, rawlisp.DataPort)
)

// recorded returns the latest message of a kind that crossed the router's link.
func recorded(x *xtrlab.Router, start string) pcap.Frame {
	x.T.Helper()
	for _, got := range slices.Backward(append(x.Datagrams(true), x.Datagrams(false)...)) {
		if xtrlab.StartsWith(got, start) {
			return got.Frame
		}
	}
	x.T.Fatalf("no message starts with %s", start)
	return pcap.Frame{}
}

func TestStrangersReplaysAndForgeriesGetNothingAndMoveNothing(t *testing.T) {
	l := newLab(t)
	// The router sends no data, and so does not mend a stolen binding before the test can see it.
	a, b := l.pair("nat_keepalive: 1m")
	check.Eventually(t, "the answer to the repeat of the first registration", func() bool {
		return len(a.ReceivedAt(privateIP, rawlisp.DataPort)) >= 2
	})
	register := recorded(a, ecmForRTR).Payload
	forged := bytes.Clone(recorded(a, infoRequest).Payload)
	forged[11]++ // the nonce, which the MAC covers

	stranger := udptest.Listen(t, program.Inside(l.Host("stranger", "192.0.2.66")), rawlisp.At("192.0.2.66", rawlisp.DataPort))
	neighbour := udptest.Listen(t, program.Inside(l.nat.Inside("neighbour", "10.0.1.2")), rawlisp.At("10.0.1.2", rawlisp.DataPort))
	sendData := func(s *udptest.Socket, source string) func() {
		packet := rawlisp.FlowPacket(source, 40000, xtrlab.HostB)
		return func() { s.Send(dataPort, rawlisp.Encapsulate(rawlisp.StockHeader, packet)) }
	}
	atA, atB := a.Socket(), b.Socket()
	for _, s := range []*udptest.Socket{stranger, neighbour} {
		l.Server.Drops("control", "replay", func() { s.Send(controlPort, register) })
		l.Server.Drops("control", "wrong_key", func() { s.Send(controlPort, forged) })
	}
	l.Server.Drops("relay", "unknown_subscriber", sendData(stranger, xtrlab.HostA))
	l.Server.Drops("relay", "source_not_allowed", sendData(neighbour, "10.9.9.9"))

	atB.Send(atA.Local, []byte("for site a"))
	atA.Receive()
	udptest.WantNothing(stranger, neighbour, atB)
}

func TestTsharkReadsTheExchange(t *testing.T) {
	l := newLab(t)
	a := l.behind(l.nat, privateIP, xtrlab.SiteA).Up()
	notify := recorded(a, dataNotify)
	// tshark goes by the ports, and would read what comes from 4342 as a control message.
	notify.Src = dataPort
	frames := []pcap.Frame{recorded(a, infoRequest), recorded(a, infoReply), recorded(a, ecmForRTR), notify}
	wanted := [][]string{
		{"(Info-Reply): Not set", "EID Prefix: " + xtrlab.PrefixA},
		{"(Info-Reply): Set", "RLOC of Global ETR: " + natIP, "RLOC of RTR 1: " + xtrlab.ProviderIP},
		{"Src Port: 4341", "Encapsulated Control Message", "Map-Register", "RLOC: " + privateIP, "RLOC: " + xtrlab.ProviderIP},
		{"Instance ID: 16777215", "Map-Notify", "xTR-ID"},
	}
	for i, reading := range tshark.Dissect(t, frames) {
		lacks := func(text string) bool { return !strings.Contains(reading, text) }
		if tshark.Flawed(reading) || slices.ContainsFunc(wanted[i], lacks) {
			t.Errorf("want %q and no flaw in:\n%s", wanted[i], reading)
		}
	}
}
