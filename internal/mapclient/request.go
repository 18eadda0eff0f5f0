// Package mapclient is the one way to ask a mapping system. It has no sockets and
// no clock: the caller sends the bytes and supplies the time.
//
//	Nonces ---- nonce ----> Exchange ---- nonce ----> Request --> bytes to send
//	                        ^      |
//	Failover - first server-+      +--> the server for this try
//
// A Request is one Map-Request. An Exchange counts the tries of one request, and
// takes the servers in turn. A Failover, which many exchanges may share, remembers
// which server of a list is in use.
//
// Below this package, cache keeps the answers, subscribe keeps them current, and
// discover finds the servers in the DNS.
package mapclient

import (
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// MaxRequestSize holds an ECM with the longest IP or MAC EIDs and two ITR-RLOCs.
// A longer request is still built correctly, but allocates.
const MaxRequestSize = 256

// Request is a Map-Request for one EID (RFC 9301 §5.2).
type Request struct {
	Nonce uint64
	EID   lisp.EID
	// SourceEID is the host whose packet caused the request, if there is one.
	SourceEID lisp.EID
	// ITRRLOCs are where the reply may be sent. A subscription without any is
	// a request to unsubscribe (RFC 9437 §5).
	ITRRLOCs []netip.Addr

	// Probe is the P bit: the request tests a locator.
	Probe bool
	// Solicit is the S bit: the request is a Solicit-Map-Request (SMR).
	Solicit bool
	// Solicited is the s bit: an SMR caused the request.
	Solicited bool
	// DDT is the D bit of the ECM, which asks for a Map-Referral (RFC 8111).
	DDT bool
	// Subscribe asks that changes be published to the router named by Identity (RFC 9437).
	Subscribe bool
	Identity  lisp.Identity
}

// AppendTo appends the bare Map-Request, which is how probes and SMRs go to a router.
func (r *Request) AppendTo(b []byte) []byte {
	message := lisp.MapRequest{
		Nonce:       r.Nonce,
		SourceEID:   r.SourceEID,
		ITRRLOCs:    r.ITRRLOCs,
		Queries:     []lisp.Query{{EID: r.EID, Subscribe: r.Subscribe}},
		Probe:       r.Probe,
		Solicit:     r.Solicit,
		Solicited:   r.Solicited,
		HasIdentity: r.Subscribe,
		Identity:    r.Identity,
	}
	return message.AppendTo(b)
}

// AppendECM appends the Map-Request in an Encapsulated Control Message, which is how
// it goes to a Map-Resolver. from is the inner source: the reply comes to its port.
func (r *Request) AppendECM(b []byte, from netip.AddrPort) []byte {
	var inner [MaxRequestSize]byte
	ecm := lisp.Encapsulate(r.AppendTo(inner[:0]), r.EID, from)
	ecm.DDT = r.DDT
	return ecm.AppendTo(b)
}
