package netlab

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// Pings is the outcome of a run of ping.
type Pings struct{ Sent, Received, Duplicates int }

// Ping sends count echo requests, 0.2 s apart. The options are those of ping,
// such as "-I", source or "-i", seconds, and override ours.
func (h *Host) Ping(target string, count int, options ...string) Pings {
	t := h.lab.t
	t.Helper()
	args := []string{"LC_ALL=C", testenv.Tool(t, "ping"), "-n", "-c", strconv.Itoa(count), "-i", "0.2", "-W", "1"}
	args = append(args, options...)
	number := h.pingers.Add(1)
	alone := h.pinging.Add(1) == 1
	defer h.pinging.Add(-1)
	before := h.echoReplies()
	p := h.start("env", append(args, target))
	p.Wait() // loss is a result, not an error
	result, ok := parsePings(p.Output())
	if !ok {
		t.Fatalf("%s printed no summary:\n%s", p.title, p.Output())
	}
	if alone && result.Received > 0 && result.Duplicates == 0 && !slices.Contains(answered(p), count) {
		late := h.awaitEchoReplies(before+count) - before
		if h.pingers.Load() == number {
			result.Received = max(result.Received, min(late, count))
		}
	}
	return result
}

// lateAnswer is how long the last answers may take. Once ping has had one, it
// waits only two round trips for the others, which a busy machine can exceed.
const lateAnswer = time.Second

// awaitEchoReplies returns echoReplies once that is wanted, or after lateAnswer.
func (h *Host) awaitEchoReplies(wanted int) int {
	deadline := time.Now().Add(lateAnswer)
	for h.echoReplies() < wanted && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
	return h.echoReplies()
}

// The first is a table with a row of titles, and the second has a line for each counter.
var (
	icmpCounters     = regexp.MustCompile(`(?m)^Icmp: (.*)\nIcmp: (.*)$`)
	icmp6EchoReplies = regexp.MustCompile(`Icmp6InEchoReplies\s+(\d+)`)
)

// echoReplies returns how many echo replies the host's kernel has received.
func (h *Host) echoReplies() int {
	var snmp, snmp6 []byte
	h.must(h.Enter(func() (err error) {
		snmp6, _ = os.ReadFile("/proc/thread-self/net/snmp6") // not there without IPv6
		snmp, err = os.ReadFile("/proc/thread-self/net/snmp")
		return err
	}))
	table := icmpCounters.FindStringSubmatch(string(snmp))
	column := slices.Index(strings.Fields(table[1]), "InEchoReps")
	count, _ := strconv.Atoi(strings.Fields(table[2])[column])
	for _, match := range icmp6EchoReplies.FindAllSubmatch(snmp6, 1) {
		count6, _ := strconv.Atoi(string(match[1]))
		count += count6
	}
	return count
}

// Pinger is a ping that goes on in the background.
type Pinger struct{ process *Process }

// StartPing sends an echo request each 10 ms until the test ends, for a minute at most.
func (h *Host) StartPing(target string) Pinger {
	h.lab.t.Helper()
	h.pingers.Add(1)
	h.pinging.Add(1)
	p := h.start("env", []string{"LC_ALL=C", testenv.Tool(h.lab.t, "ping"), "-n", "-i", "0.01", "-c", "6000", target})
	h.lab.t.Cleanup(p.Kill)
	return Pinger{p}
}

var pingAnswer = regexp.MustCompile(`bytes from \S+ icmp_seq=(\d+) `)

// Answered returns the sequence number of each answer so far, in rising order.
// They count from 1.
func (p Pinger) Answered() []int { return answered(p.process) }

func answered(ping *Process) []int {
	var numbers []int
	for _, match := range pingAnswer.FindAllStringSubmatch(ping.Output(), -1) {
		n, _ := strconv.Atoi(match[1]) // the pattern allows only digits
		numbers = append(numbers, n)
	}
	slices.Sort(numbers)
	return numbers
}

var pingSummary = regexp.MustCompile(`(\d+) packets transmitted, (\d+) (?:packets )?received(?:, \+?(\d+) duplicates)?`)

func parsePings(output string) (Pings, bool) {
	match := pingSummary.FindStringSubmatch(output)
	if match == nil {
		return Pings{}, false
	}
	number := func(i int) int {
		n, _ := strconv.Atoi(match[i]) // zero where the part is left out
		return n
	}
	return Pings{Sent: number(1), Received: number(2), Duplicates: number(3)}, true
}
