package lisp

import "testing"

func wantNoAllocations(t *testing.T, name string, run func()) {
	t.Helper()
	if n := testing.AllocsPerRun(20, run); n != 0 {
		t.Errorf("%s allocates %v times", name, n)
	}
}

func TestMessagesDoNotAllocate(t *testing.T) {
	out := make([]byte, 0, MaxMessageSize)
	for _, v := range messageVectors {
		wire := unhex(v.wire)
		m := blank(TypeOf(wire))
		wantNoAllocations(t, v.name, func() {
			must(t, m.Decode(wire))
			m.AppendTo(out)
			_ = m.Decode(wire[:len(wire)/2]) // nor does a refusal
		})
	}
	for _, v := range eidVectors {
		var e EID
		wire := unhex(v.wire)
		wantNoAllocations(t, v.text, func() {
			_, err := e.Decode(wire)
			must(t, err)
			e.AppendTo(out)
		})
	}
}

func TestDataPathDoesNotAllocate(t *testing.T) {
	var batch Batch
	set := NewLocators(up("192.0.2.1", 1, 1), Locator{Addr: addr("2001:db8::1"), GPE: true, Reachable: true})
	for _, v := range payloadVectors {
		packet := unhex(v.wire)
		wantNoAllocations(t, v.destination, func() {
			batch.Reset()
			h, p, err := decodeData(packet)
			must(t, err)
			set.Choose(p.Flow, anyAddress)
			batch.Add(Datagram{Payload: h.AppendTo(batch.Buffer(DataHeaderLen))})
		})
	}
}

func TestMACsDoNotAllocate(t *testing.T) {
	var signer Signer
	secret := []byte("secret")
	for _, auth := range macForms() {
		m := MapRegister{SignedBody: signedBody(true)}
		m.Auth = auth
		wire := m.AppendTo(nil)
		wantNoAllocations(t, "a MAC", func() {
			signer.Sign(wire, &m.SignedBody, secret)
			signer.Verify(wire, &m.SignedBody, secret)
		})
	}
}
