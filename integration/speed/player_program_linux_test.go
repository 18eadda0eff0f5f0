package speed_test

import (
	endian "encoding/binary"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// slot is a frame to send or one that came, with the kernel's time of that.
type slot struct {
	time   time.Duration
	length uint16
	frame  [slotFrameLen]byte
}

// playerState is shared with the programs. They run on one core and never interrupt each other.
type playerState struct {
	// sent and received count the slots that are used. Nothing is sent beyond limit.
	sent, received, limit atomic.Int64
	// trigger is the port, as on the wire, at which an answer has the next question sent. 0 is none.
	trigger int64
	// device is the index of the interface that leads to the server.
	device int64
}

const (
	ethernetLen  = 14
	slotFrameLen = 118

	slotTime      = int16(unsafe.Offsetof(slot{}.time))
	slotLength    = int16(unsafe.Offsetof(slot{}.length))
	slotFrame     = int32(unsafe.Offsetof(slot{}.frame))
	stateSent     = int16(unsafe.Offsetof(playerState{}.sent))
	stateReceived = int16(unsafe.Offsetof(playerState{}.received))
	stateLimit    = int16(unsafe.Offsetof(playerState{}.limit))
	stateTrigger  = int16(unsafe.Offsetof(playerState{}.trigger))
	stateDevice   = int16(unsafe.Offsetof(playerState{}.device))
)

// The registers that outlast a call.
const (
	regContext = asm.R6
	regState   = asm.R7
	regSlot    = asm.R8
	regScratch = asm.R9
)

// The verdicts of an XDP program.
const (
	xdpDrop     = 1
	xdpPass     = 2
	xdpSendBack = 3
)

// sendingProgram turns each UDP frame into the next question, and sends that to the server.
func sendingProgram(state, questions *ebpf.Map) asm.Instructions {
	redirect := asm.Instructions{
		asm.LoadMem(asm.R1, regState, stateDevice, asm.DWord),
		asm.Mov.Imm(asm.R2, 0),
		asm.FnRedirect.Call(),
		asm.Return(),
	}
	return slices.Concat(begin(state), passOthers(), writeQuestion(questions), redirect, otherEnds())
}

// receivingProgram records each UDP frame. One that came to the trigger goes back as the next question.
func receivingProgram(state, questions, answers *ebpf.Map) asm.Instructions {
	sendBack := asm.Instructions{asm.Mov.Imm(asm.R0, xdpSendBack), asm.Return()}
	return slices.Concat(begin(state), passOthers(), recordAnswer(answers), writeQuestion(questions), sendBack, otherEnds())
}

func begin(state *ebpf.Map) asm.Instructions {
	return asm.Instructions{
		asm.Mov.Reg(regContext, asm.R1),
		asm.LoadMapValue(regState, state.FD(), 0),
	}
}

func otherEnds() asm.Instructions {
	return asm.Instructions{
		asm.Mov.Imm(asm.R0, xdpDrop).WithSymbol("drop"),
		asm.Return(),
		asm.Mov.Imm(asm.R0, xdpPass).WithSymbol("pass"),
		asm.Return(),
	}
}

// passOthers leaves to the kernel what is not UDP, and the relay's probes of our locator.
func passOthers() asm.Instructions {
	const contextData, contextDataEnd = 0, 4
	const etherType, protocol = ethernetLen - 2, ethernetLen + 9
	const udp = ethernetLen + ippacket.IPv4HeaderLen
	return asm.Instructions{
		asm.LoadMem(asm.R1, regContext, contextData, asm.Word),
		asm.LoadMem(asm.R2, regContext, contextDataEnd, asm.Word),
		asm.Mov.Reg(asm.R3, asm.R1),
		asm.Add.Imm(asm.R3, udp+ippacket.UDPHeaderLen),
		asm.JGT.Reg(asm.R3, asm.R2, "pass"),
		asm.LoadMem(asm.R2, asm.R1, etherType, asm.Half),
		asm.JNE.Imm(asm.R2, onWire(etherTypeIPv4), "pass"),
		asm.LoadMem(asm.R2, asm.R1, protocol, asm.Byte),
		asm.JNE.Imm(asm.R2, ippacket.UDP, "pass"),
		asm.LoadMem(asm.R2, asm.R1, udp+2, asm.Half),
		asm.JEq.Imm(asm.R2, onWire(lisp.ControlPort), "pass"),
	}
}

// recordAnswer cuts a frame that is too long for a slot, which then fails its check.
func recordAnswer(answers *ebpf.Map) asm.Instructions {
	const destinationPort = int16(slotFrame) + ethernetLen + ippacket.IPv4HeaderLen + 2
	return slices.Concat(
		takeSlot(answers, stateReceived),
		asm.Instructions{
			asm.Mov.Reg(asm.R1, regContext),
			asm.FnXdpGetBuffLen.Call(),
			asm.JLE.Imm(asm.R0, slotFrameLen, "fits"),
			asm.Mov.Imm(asm.R0, slotFrameLen),
			asm.Mov.Reg(regScratch, asm.R0).WithSymbol("fits"),
			asm.StoreMem(regSlot, slotLength, regScratch, asm.Half),
		},
		copyFrame(asm.FnXdpLoadBytes),
		asm.Instructions{
			asm.LoadMem(asm.R1, regSlot, destinationPort, asm.Half),
			asm.LoadMem(asm.R2, regState, stateTrigger, asm.DWord),
			asm.JNE.Reg(asm.R1, asm.R2, "drop"),
		},
	)
}

func writeQuestion(questions *ebpf.Map) asm.Instructions {
	return slices.Concat(
		asm.Instructions{
			asm.LoadMem(asm.R1, regState, stateSent, asm.DWord),
			asm.LoadMem(asm.R2, regState, stateLimit, asm.DWord),
			asm.JGE.Reg(asm.R1, asm.R2, "drop"),
		},
		takeSlot(questions, stateSent),
		asm.Instructions{
			asm.LoadMem(regScratch, regSlot, slotLength, asm.Half),
			asm.JGT.Imm(regScratch, slotFrameLen, "drop"),
			// The frame at hand is given the question's length.
			asm.Mov.Reg(asm.R1, regContext),
			asm.FnXdpGetBuffLen.Call(),
			asm.Mov.Reg(asm.R1, regContext),
			asm.Mov.Reg(asm.R2, regScratch),
			asm.Sub.Reg(asm.R2, asm.R0),
			asm.FnXdpAdjustTail.Call(),
			asm.JNE.Imm(asm.R0, 0, "drop"),
		},
		copyFrame(asm.FnXdpStoreBytes),
	)
}

// takeSlot points regSlot at the next slot, counts it, and gives it the time.
func takeSlot(slots *ebpf.Map, counter int16) asm.Instructions {
	const stackKey = -4
	return asm.Instructions{
		asm.LoadMem(regScratch, regState, counter, asm.DWord),
		asm.StoreMem(asm.RFP, stackKey, regScratch, asm.Word),
		asm.LoadMapPtr(asm.R1, slots.FD()),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, stackKey),
		asm.FnMapLookupElem.Call(),
		asm.JEq.Imm(asm.R0, 0, "drop"),
		asm.Mov.Reg(regSlot, asm.R0),
		asm.Add.Imm(regScratch, 1),
		asm.StoreMem(regState, counter, regScratch, asm.DWord),
		asm.FnKtimeGetNs.Call(),
		asm.StoreMem(regSlot, slotTime, asm.R0, asm.DWord),
	}
}

// copyFrame moves regScratch bytes between the frame and the slot, in the helper's direction.
func copyFrame(helper asm.BuiltinFunc) asm.Instructions {
	return asm.Instructions{
		asm.JLT.Imm(regScratch, ethernetLen, "drop"),
		asm.Mov.Reg(asm.R1, regContext),
		asm.Mov.Imm(asm.R2, 0),
		asm.Mov.Reg(asm.R3, regSlot),
		asm.Add.Imm(asm.R3, slotFrame),
		asm.Mov.Reg(asm.R4, regScratch),
		helper.Call(),
	}
}

// onWire returns what a program loads from a field that holds n.
func onWire(n uint16) int32 {
	return int32(endian.NativeEndian.Uint16(endian.BigEndian.AppendUint16(nil, n)))
}
