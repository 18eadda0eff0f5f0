package netlab

import (
	"regexp"
	"slices"
	"strconv"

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
	p := h.start("env", append(args, target))
	p.Wait() // loss is a result, not an error
	result, ok := parsePings(p.Output())
	if !ok {
		t.Fatalf("%s printed no summary:\n%s", p.title, p.Output())
	}
	return result
}

// Pinger is a ping that goes on in the background.
type Pinger struct{ process *Process }

// StartPing sends an echo request each 10 ms until the test ends, for a minute at most.
func (h *Host) StartPing(target string) Pinger {
	h.lab.t.Helper()
	p := h.start("env", []string{"LC_ALL=C", testenv.Tool(h.lab.t, "ping"), "-n", "-i", "0.01", "-c", "6000", target})
	h.lab.t.Cleanup(p.Kill)
	return Pinger{p}
}

var pingAnswer = regexp.MustCompile(`bytes from \S+ icmp_seq=(\d+) `)

// Answered returns the sequence number of each answer so far, in rising order.
// They count from 1.
func (p Pinger) Answered() []int {
	var numbers []int
	for _, match := range pingAnswer.FindAllStringSubmatch(p.process.Output(), -1) {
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
