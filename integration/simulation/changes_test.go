package simulation_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

// shortOutage is too short for a router to use up its Map-Requests.
const shortOutage = time.Second

// changes are what can happen at a provider. Each reports false if it is not possible at present.
var changes = []func(*provider) bool{
	(*provider).moveHost,
	(*provider).roam,
	(*provider).roam,
	(*provider).splitOrJoin,
	(*provider).splitOrJoin,
	(*provider).restartRouter,
	(*provider).restartRouter,
	(*provider).loseRouter,
	(*provider).changeAddress,
	(*provider).failUplink,
	(*provider).retireUplink,
	(*provider).restartServer,
}

// makeRandomChanges draws mostly from a few kinds at one provider, since faults hide where changes meet.
func (w *world) makeRandomChanges(count int) {
	favourites := []func(*provider) bool{pick(w.plan, changes...), pick(w.plan, changes...), pick(w.plan, changes...)}
	longestPause := pick(w.plan, time.Second, 3*time.Second, 8*time.Second)
	for range count {
		w.runFor(w.plan.between(time.Millisecond, longestPause))
		for made := false; !made; {
			if w.plan.percent(80) {
				made = pick(w.plan, favourites...)(w.providers[0])
			} else {
				made = pick(w.plan, changes...)(pick(w.plan, w.providers...))
			}
		}
	}
}

// change schedules one step of a change, and describes it in the trace.
func (w *world) change(delay time.Duration, step func(), format string, args ...any) {
	w.lastChange = max(w.lastChange, w.now+delay)
	w.after(delay, func() {
		w.tracef("CHANGE %s", fmt.Sprintf(format, args...))
		step()
	})
}

// outage draws how long something stays away. A few outlast the timers of a minute and of three.
func (w *world) outage() time.Duration {
	switch w.plan.IntN(20) {
	case 0:
		return w.plan.between(time.Minute, 200*time.Second)
	case 1, 2, 3:
		return w.plan.between(10*time.Second, 40*time.Second)
	}
	return w.plan.between(100*time.Millisecond, 8*time.Second)
}

// reconfigure has the routers of a location reload, at about the same time.
func (w *world) reconfigure(l *location) {
	for _, r := range l.routers {
		w.change(w.plan.between(0, 300*time.Millisecond), r.reload, "%s reloads", r)
	}
	l.provider.configureStaticMappings()
}

func (p *provider) holder(eid lisp.EID) *location {
	for _, l := range p.locations {
		if l.has(eid) {
			return l
		}
	}
	return nil
}

// otherLocation draws a location that registers its prefixes, and is not the given one.
func (p *provider) otherLocation(not *location) *location {
	unfit := func(l *location) bool { return l == not || l.style == static }
	return pick(p.plan, slices.DeleteFunc(slices.Clone(p.locations), unfit)...)
}

// place takes a prefix from where it is, and gives it to a location unless that is nil.
func (p *provider) place(eid lisp.EID, to *location) {
	from := p.holder(eid)
	if from != nil {
		p.tracef("CHANGE %s leaves %s", eid, from.name)
		from.remove(eid)
		p.reconfigure(from)
	}
	if to != nil {
		p.tracef("CHANGE %s comes to %s", eid, to.name)
		to.add(eid)
		p.reconfigure(to)
	}
}

func (p *provider) moveHost() bool {
	host := p.prefix(mobileNetwork, 1, 32)
	p.place(host, p.otherLocation(p.holder(host)))
	return true
}

// roam gives a host its own /32 at any location, its home too, or leaves it to the prefix that covers it again.
func (p *provider) roam() bool {
	network := pick[byte](p.plan, 1, 1, 2)
	host := p.prefix(network, roamingHost, 32)
	to := p.otherLocation(p.holder(host))
	if p.holder(host) != nil && p.plan.percent(60) {
		to = nil
	}
	p.place(host, to)
	return true
}

// splitOrJoin gives the upper half of a /24 away, or back. Its home may keep the /24 meanwhile, or only the lower half.
func (p *provider) splitOrJoin() bool {
	network := pick[byte](p.plan, 1, 1, 2)
	home := p.locations[network-1]
	whole := p.prefix(network, 0, 24)
	lower := p.prefix(network, 0, 25)
	upper := p.prefix(network, 128, 25)
	switch {
	case home.has(lower):
		p.place(upper, nil)
		p.place(lower, nil)
		p.place(whole, home)
	case p.holder(upper) != nil:
		p.place(upper, nil)
	case p.plan.percent(50):
		p.place(upper, p.otherLocation(home))
	default:
		p.place(whole, nil)
		p.place(lower, home)
		p.place(upper, p.otherLocation(home))
	}
	return true
}

func (p *provider) randomRouter() *router {
	return pick(p.plan, pick(p.plan, p.locations...).routers...)
}

func (p *provider) stopRouter(r *router) {
	clean := p.plan.percent(50)
	r.busy = true
	p.change(0, func() { r.stop(clean) }, "%s stops, clean: %t", r, clean)
}

// restartRouter stops a router and starts it again, perhaps at other addresses.
func (p *provider) restartRouter() bool {
	r := p.randomRouter()
	if r.busy {
		return false
	}
	p.stopRouter(r)
	elsewhere := p.plan.percent(35)
	p.change(p.outage(), func() {
		r.stop(false)
		if elsewhere {
			p.renumber(r, r.uplinks...)
		}
		r.busy = false
		r.start()
	}, "%s starts", r)
	return true
}

// loseRouter stops one of two routers for good.
func (p *provider) loseRouter() bool {
	r := p.randomRouter()
	routers := r.location.routers
	if r.busy || len(routers) == 1 || routers[0].gone || routers[1].gone {
		return false
	}
	r.gone = true
	p.stopRouter(r)
	return true
}

func (p *provider) changeAddress() bool {
	r := p.randomRouter()
	p.renumber(r, pick(p.plan, r.uplinks...))
	p.change(0, r.reload, "%s sees its new address", r)
	return true
}

// renumber gives uplinks new addresses. A router finds its own, and the operator tells those who list them.
func (p *provider) renumber(r *router, uplinks ...*uplink) {
	for _, u := range uplinks {
		old := u.addrs
		u.addrs = p.newRLOCs(r, len(old) > 1)
		p.tracef("CHANGE %s has %v in place of %v", r, u.addrs, old)
	}
	l := r.location
	if l.style == listing || l.style == static {
		l.raiseVersions()
		p.reconfigure(l)
	}
}

// spareUplink draws one of a router's two uplinks, if the other will go on working.
func (p *provider) spareUplink() (*router, *uplink) {
	r := p.randomRouter()
	if r.uplinkBusy || len(r.uplinks) == 1 {
		return nil, nil
	}
	r.uplinkBusy = true
	return r, r.uplinks[pick(p.plan, 0, 0, 1)]
}

func (p *provider) failUplink() bool {
	r, u := p.spareUplink()
	if r == nil {
		return false
	}
	seen := p.plan.percent(50)
	set := func(failed bool) {
		u.failed = failed
		u.seen = failed && seen
		r.uplinkBusy = failed
		if seen {
			r.reload()
		}
	}
	p.change(0, func() { set(true) }, "%s's uplink %v fails, seen by the host: %t", r, u.addrs, seen)
	if p.plan.percent(50) {
		p.change(p.outage(), func() { set(false) }, "%s's uplink works again", r)
	}
	return true
}

// retireUplink withdraws a locator as the manual says, and takes the line away some time later.
func (p *provider) retireUplink() bool {
	r, u := p.spareUplink()
	if r == nil {
		return false
	}
	p.tracef("CHANGE %s withdraws %v", r, u.addrs)
	u.retired = true
	r.location.raiseVersions()
	p.reconfigure(r.location)
	p.change(p.outage(), func() { u.failed = true }, "%s's withdrawn uplink is cut", r)
	return true
}

func (p *provider) restartServer() bool {
	if p.busy {
		return false
	}
	clean := p.plan.percent(50)
	p.change(0, func() { p.stop(clean) }, "%s stops, clean: %t", p, clean)
	p.startAfter(p.outage())
	return true
}

func (p *provider) startAfter(delay time.Duration) {
	p.busy = true
	p.change(delay, func() {
		p.busy = false
		if delay > shortOutage {
			p.lastReturn = p.now
		}
		p.start()
	}, "%s starts", p)
}
