package lisp

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

var (
	eid  = MustParseEID
	addr = netip.MustParseAddr
)

// unhex reads hex digits; white space only sets the fields apart.
func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantBytes(t testing.TB, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("bytes differ\n got %x\nwant %x", got, want)
	}
}

func wantEqual[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("values differ\n got %+v\nwant %+v", got, want)
	}
}

// codec is a control message.
type codec interface {
	Decode(b []byte) error
	AppendTo(b []byte) []byte
}

// blank returns an empty message of a type, or nil if the package has none.
func blank(t Type) codec {
	switch t {
	case TypeMapRequest:
		return new(MapRequest)
	case TypeMapReply:
		return new(MapReply)
	case TypeMapRegister:
		return new(MapRegister)
	case TypeMapNotify, TypeMapNotifyAck:
		return new(MapNotify)
	case TypeECM:
		return new(ECM)
	}
	return nil
}

// bodyOf returns the signed part of a message, or nil.
func bodyOf(m codec) *SignedBody {
	switch m := m.(type) {
	case *MapRegister:
		return &m.SignedBody
	case *MapNotify:
		return &m.SignedBody
	}
	return nil
}

// up is a reachable unicast locator.
func up(address string, priority, weight uint8) Locator {
	return Locator{Addr: addr(address), Priority: priority, Weight: weight, MulticastPriority: 255, Reachable: true}
}

func anyAddress(netip.Addr, bool) bool { return true }
