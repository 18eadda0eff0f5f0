package speed_test

import (
	"bytes"
	endian "encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/tool/bench"
	"github.com/lispms/lispms/lisp"
)

const (
	etherTypeIPv4 = 0x0800
	playerPort    = 40000
	// maxAnswers is how many a question has, as a first packet.
	maxAnswers = 2
)

// player is a load that runs in the kernel. It sends questions that were made before a turn, and records
// the answers, which are checked after it. Its frames reach the server as a card's do, without a socket
// buffer. What a process sends into a veth has one, which the server's core must copy and free.
//
//	ticks ──> tick veth ──> sending program ────> veth ──> server
//	bench.Script ──> questions ──┤                           │
//	bench.Script <── answers <── receiving program <─> veth <┘
type player struct {
	state              *playerState
	questions, answers []slot
	sending, receiving *ebpf.Program
}

// newPlayer takes the most questions of a turn.
func newPlayer(tb testing.TB, capacity int) *player {
	stateMap, state := sharedArray[playerState](tb, 1)
	questionMap, questions := sharedArray[slot](tb, capacity)
	answerMap, answers := sharedArray[slot](tb, maxAnswers*capacity)
	return &player{
		state:     &state[0],
		questions: questions,
		answers:   answers,
		sending:   loadProgram(tb, sendingProgram(stateMap, questionMap)),
		receiving: loadProgram(tb, receivingProgram(stateMap, questionMap, answerMap)),
	}
}

func sharedArray[T playerState | slot](tb testing.TB, count int) (*ebpf.Map, []T) {
	size := int(unsafe.Sizeof(*new(T)))
	array, err := ebpf.NewMap(&ebpf.MapSpec{
		Type: ebpf.Array, KeySize: 4, ValueSize: uint32(size), MaxEntries: uint32(count), Flags: unix.BPF_F_MMAPABLE,
	})
	check.NoError(tb, err)
	tb.Cleanup(func() { _ = array.Close() })
	memory, err := unix.Mmap(array.FD(), 0, size*count, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check.NoError(tb, err)
	tb.Cleanup(func() { _ = unix.Munmap(memory) })
	return array, unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), count)
}

func loadProgram(tb testing.TB, steps asm.Instructions) *ebpf.Program {
	loaded, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, AttachType: ebpf.AttachXDP, Instructions: steps})
	check.NoError(tb, err)
	tb.Cleanup(func() { _ = loaded.Close() })
	return loaded
}

// run is bench.Run for the kinds that look up. It ends early if the questions run out.
// The calling thread must be in the load's namespace, and on the core that receives for o.Interface.
func (p *player) run(o bench.Options, server net.HardwareAddr) (bench.Result, error) {
	device, err := net.InterfaceByName(o.Interface)
	if err != nil {
		return bench.Result{}, err
	}
	count := len(p.questions)
	if o.Rate > 0 {
		count = min(count, int(o.Duration.Seconds()*float64(o.Rate)))
	}
	script := bench.NewScript(o, playerPort)
	ethernet := endian.BigEndian.AppendUint16(slices.Concat(server, device.HardwareAddr), etherTypeIPv4)
	p.writeQuestions(script, count, ethernet, o.Source)
	runtime.GC() // or it might run on the server's core during the turn
	if err := p.play(o, count, device.Index); err != nil {
		return bench.Result{}, err
	}
	return p.checkAnswers(script, device.HardwareAddr)
}

func (p *player) writeQuestions(script *bench.Script, count int, ethernet []byte, source netip.Addr) {
	udp := ippacket.Datagram{Source: netip.AddrPortFrom(source, playerPort), Destination: script.Target(), TTL: 64}
	for i := range count {
		q := &p.questions[i]
		udp.Payload = script.AppendMessage(udp.Payload[:0])
		copy(q.frame[:], ethernet)
		udp.Put(q.frame[ethernetLen:])
		q.length = uint16(ethernetLen + udp.Size())
	}
}

func (p *player) play(o bench.Options, count, ifindex int) error {
	s := p.state
	*s = playerState{}
	s.limit.Store(int64(count))
	s.device = int64(ifindex)
	receiving, err := link.AttachXDP(link.XDPOptions{Program: p.receiving, Interface: ifindex})
	if err != nil {
		return err
	}
	defer receiving.Close()
	ticks, err := openTicker(p.sending)
	if err != nil {
		return err
	}
	defer ticks.close()
	if o.Rate > 0 {
		err = ticks.sendAtRate(count, o.Rate)
	} else {
		s.trigger = int64(onWire(triggerPort(o.Kind)))
		err = ticks.send(o.Window)
		pollFor(o.Duration, func() bool { return s.sent.Load() == int64(count) })
	}
	s.limit.Store(0)
	answersEach := int64(1)
	if o.Kind == bench.FirstPacket {
		answersEach = maxAnswers
	}
	pollFor(o.Timeout, func() bool { return s.received.Load() >= answersEach*s.sent.Load() })
	return err
}

// triggerPort returns a port that gets one answer to each question.
func triggerPort(kind bench.Kind) uint16 {
	if kind == bench.Resolve {
		return playerPort
	}
	return lisp.DataPort
}

func pollFor(patience time.Duration, done func() bool) {
	deadline := time.Now().Add(patience)
	for !done() && time.Now().Before(deadline) {
		time.Sleep(10 * time.Millisecond)
	}
}

func (p *player) checkAnswers(script *bench.Script, own net.HardwareAddr) (bench.Result, error) {
	start := p.questions[0].time
	for i := range p.state.sent.Load() {
		script.Sent(p.questions[i].time - start)
	}
	for i := range p.state.received.Load() {
		a := &p.answers[i]
		var udp ippacket.Datagram
		if err := udp.Decode(a.frame[ethernetLen:a.length]); err != nil {
			return bench.Result{}, fmt.Errorf("the answer %x: %w", a.frame[:a.length], err)
		}
		if !bytes.HasPrefix(a.frame[:], own) {
			return bench.Result{}, fmt.Errorf("the answer %x is for another Ethernet address", a.frame[:a.length])
		}
		script.Received(udp.Destination, udp.Payload, a.time-start)
	}
	return script.Result(), nil
}
