package xtr

import (
	"math"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

// checkInterval is the time between checks of the uplinks while nothing is amiss.
const checkInterval = time.Minute

// nobody is an EID that no site has, for a request whose answer matters only as a sign of life.
var nobody = lisp.AddrEID(0, netip.IPv4Unspecified())

// uplinkWatch finds the faults of the router's own uplinks that the host cannot see, such
// as one beyond the first hop. A check is a Map-Request from each RLOC to the same resolver,
// or an Info-Request if a Map-Server answers those, since its answer also passes a NAT.
// It needs the router's mutex.
type uplinkWatch struct {
	uplinks []uplink
	// firstNonce is that of the latest check from the first uplink. Those of the others count up from it.
	firstNonce atomic.Uint64
	// suspected means that something has gone unanswered since the last check. It needs no mutex.
	suspected atomic.Bool
	// open means that the latest check, sent at the time in checked, is not yet evaluated.
	open    bool
	checked instant
	// turn chooses the resolver. It advances when one answers from no RLOC.
	turn mapclient.Turn
	// resolversSilent means that the latest check had no answer at all.
	resolversSilent bool
}

// uplink is what checks have shown of one of the router's RLOCs.
type uplink struct {
	rloc netip.Addr
	// nonce is that of the check that is awaited, or zero.
	nonce                 uint64
	answered, hasAnswered bool
	// misses counts the checks in a row that it missed while another RLOC of its family had an answer.
	misses int
}

func (u *uplink) reach() reach {
	switch {
	case u.misses < missesUntilStopped:
		return answering
	case u.hasAnswered:
		return stopped
	}
	// It may be on a private network from which the resolver cannot be reached.
	return mute
}

func (g *uplinkWatch) suspect() { g.suspected.Store(true) }

// mayAwait needs no mutex, so that a forged reply takes none.
func (g *uplinkWatch) mayAwait(nonce uint64) bool { return nonce-g.firstNonce.Load() <= math.MaxUint16 }

// follow keeps what is known of the RLOCs that still work, as far as the host can tell.
func (g *uplinkWatch) follow(cfg *Config) {
	known := g.uplinks
	g.uplinks = nil
	for _, rloc := range cfg.RLOCs {
		if slices.Contains(cfg.Down, rloc) {
			continue
		}
		i := slices.IndexFunc(known, func(u uplink) bool { return u.rloc == rloc })
		if i >= 0 {
			g.uplinks = append(g.uplinks, known[i])
		} else {
			g.uplinks = append(g.uplinks, uplink{rloc: rloc})
			g.checked = 0
		}
	}
	for i := range g.uplinks {
		if !g.hasAlternative(g.uplinks[i].rloc) {
			g.uplinks[i].misses = 0
		}
	}
}

// states lists the RLOCs that the host takes to work.
func (g *uplinkWatch) states() map[netip.Addr]reach {
	states := map[netip.Addr]reach{}
	for i := range g.uplinks {
		states[g.uplinks[i].rloc] = g.uplinks[i].reach()
	}
	return states
}

// hasAlternative reports whether another RLOC could take the place of this one.
func (g *uplinkWatch) hasAlternative(rloc netip.Addr) bool {
	return slices.ContainsFunc(g.uplinks, func(u uplink) bool { return u.rloc != rloc && u.rloc.Is4() == rloc.Is4() })
}

func (w *Worker) watchUplinks() {
	g := &w.uplinks
	if g.open && w.now-g.checked >= probePatience {
		w.evaluateCheck()
	}
	hasChoice := slices.ContainsFunc(g.uplinks, func(u uplink) bool { return g.hasAlternative(u.rloc) })
	compare := hasChoice && w.site.ProbeInterval > 0 && (g.suspected.Load() || w.now-g.checked >= checkInterval)
	// Only checks can tell whether the tries of a query went to resolvers that were away, and are back.
	if (compare || w.longUnanswered) && w.now-g.checked >= retryInterval {
		w.sendCheck()
	}
}

func (w *Worker) sendCheck() {
	g := &w.uplinks
	g.suspected.Store(false)
	g.open = true
	g.checked = w.now
	g.firstNonce.Store(w.nonces.Short(63))
	for i := range g.uplinks {
		u := &g.uplinks[i]
		u.nonce = g.firstNonce.Load() + uint64(i)
		u.answered = false
		server := w.infoServerFor(u.rloc, g.turn)
		resolver := w.resolverFor(u.rloc, g.turn)
		switch {
		case server != nil:
			w.sendInfoRequest(server, u.rloc, uplinkCheck, u.nonce)
		case resolver.IsValid() && !w.site.hides(u.rloc):
			from := netip.AddrPortFrom(u.rloc, w.opts.ControlPort)
			request := mapclient.Request{Nonce: u.nonce, EID: nobody, ITRRLOCs: []netip.Addr{u.rloc}}
			message := request.AppendECM(w.out.Buffer(mapclient.MaxRequestSize), from)
			w.sendControlFrom(u.rloc, uplinkCheck, message, resolver)
		default:
			u.nonce = 0
		}
	}
}

// infoServerFor returns the next Map-Server that an RLOC can check with, or nil. While the route
// is direct, that takes one which has answered an Info-Request.
func (w *Worker) infoServerFor(rloc netip.Addr, turn mapclient.Turn) *session {
	servers := slices.DeleteFunc(w.registrar.staying(), func(s *session) bool {
		return s.Addr.Addr().Is4() != rloc.Is4() || w.site.route.isDirect() && !s.inquiry.view.Local.IsValid()
	})
	if len(servers) == 0 {
		return nil
	}
	return servers[turn%mapclient.Turn(len(servers))]
}

// resolverFor returns the next resolver that an RLOC can send to.
func (w *Worker) resolverFor(rloc netip.Addr, turn mapclient.Turn) netip.AddrPort {
	for i := range w.site.MapResolvers {
		resolver := (turn + mapclient.Turn(i)).Server(w.site.MapResolvers)
		if resolver.Addr().Is4() == rloc.Is4() {
			return resolver
		}
	}
	return netip.AddrPort{}
}

// takeCheckReply reports whether w.reply answers a check.
func (w *Worker) takeCheckReply() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.noteCheckAnswer(w.reply.Nonce)
}

// noteCheckAnswer reports whether a nonce is that of a check.
func (w *Worker) noteCheckAnswer(nonce uint64) bool {
	g := &w.uplinks
	i := slices.IndexFunc(g.uplinks, func(u uplink) bool { return u.nonce != 0 && u.nonce == nonce })
	if i < 0 {
		return false
	}
	u := &g.uplinks[i]
	u.nonce = 0
	u.answered = true
	u.hasAnswered = true
	w.setMisses(u, 0)
	if g.resolversSilent {
		g.resolversSilent = false
		w.endHoldDowns()
	}
	return true
}

// evaluateCheck blames an RLOC only if another one had an answer from the same resolver.
func (w *Worker) evaluateCheck() {
	g := &w.uplinks
	g.open = false
	g.resolversSilent = !slices.ContainsFunc(g.uplinks, func(u uplink) bool { return u.answered })
	compared := false
	for i := range g.uplinks {
		u := &g.uplinks[i]
		if u.nonce == 0 {
			continue
		}
		otherAnswered := func(other uplink) bool { return other.answered && other.rloc.Is4() == u.rloc.Is4() }
		if !slices.ContainsFunc(g.uplinks, otherAnswered) {
			continue
		}
		compared = true
		w.setMisses(u, u.misses+1)
	}
	// The checks go on, to confirm a fault or to see it end, also after one that was lost altogether.
	if slices.ContainsFunc(g.uplinks, func(u uplink) bool { return u.misses > 0 && u.reach() != mute }) {
		g.suspect()
	}
	allAnswered := !slices.ContainsFunc(g.uplinks, func(u uplink) bool { return u.nonce != 0 })
	if !compared && !allAnswered {
		g.turn++
	}
}

// setMisses puts a change of an RLOC's state in force.
func (w *Worker) setMisses(u *uplink, misses int) {
	before := u.reach()
	u.misses = misses
	if u.reach() == before {
		return
	}
	if u.reach() == answering {
		w.opts.Log.Info("an RLOC reaches the Map-Resolver again", "rloc", u.rloc)
	} else {
		w.opts.Log.Warn("an RLOC does not reach the Map-Resolver, and another does", "rloc", u.rloc)
	}
	w.replaceSite(w.Router.site.Load().configured, w.wall)
	w.site = w.Router.site.Load()
}

// LiveRLOCs returns those of the router's own RLOCs that work.
func (r *Router) LiveRLOCs() []netip.Addr {
	s := r.site.Load()
	return slices.DeleteFunc(slices.Clone(s.RLOCs), func(a netip.Addr) bool { return !s.isLive(a) })
}

// Sources returns the RLOCs that packets leave from, one for each IP version at most. The caller must not change them.
func (r *Router) Sources() []netip.Addr { return r.site.Load().sourceList }
