package demo

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

const (
	stepsPerSecond = 10
	// openingSteps are played before Keep calls ready.
	openingSteps = 6
)

const (
	acmeITR router = iota + 1
	harbourITR
	trialITR
	acmeETR
	acmeBackupETR
	harbourETR
	campusETR
	campusSecondETR
	clinicETR
	stranger
)

// scenario is what the customers of a small provider do, well and badly.
type scenario struct {
	routers *scriptedRouters
	secret  string
}

func (s *scenario) createObjects(a Access) (err error) {
	site := func(name, description string, eids ...string) {
		site := object.Site{Description: description, Keys: []object.Key{{Secret: object.Secret(s.secret)}}}
		for _, eid := range eids {
			site.Prefixes = append(site.Prefixes, object.Prefix{EID: eid, MoreSpecifics: true})
		}
		site.Name = name
		err = errors.Join(err, put(a, "sites/"+name, site))
	}
	site("acme-berlin", "Head office, with a backup uplink that comes and goes", "203.0.113.0/25", "2001:db8:a::/48")
	site("harbour", "Terminals that join and leave", "203.0.113.128/25", "[7]10.7.0.0/16")
	site("campus", "Two routers that disagree", "192.0.2.0/25")
	site("clinic", "Its router has a mistyped key", "192.0.2.128/26")
	site("warehouse", "Its router is not installed yet", "192.0.2.192/26")

	for _, subscriber := range []object.Subscriber{
		{Name: "acme", Description: "Branch offices", RLOCs: []string{acmeITR.String()}, PacketsPerSecond: 5000},
		{Name: "harbour", Description: "Sometimes sends to hosts that do not exist", RLOCs: []string{harbourITR.String()}},
		{Name: "trial", Description: "Sends more than its limit", RLOCs: []string{trialITR.String()}, PacketsPerSecond: 5},
	} {
		subscriber.ReplyPort = int(s.routers.port)
		err = errors.Join(err, put(a, "subscribers/"+subscriber.Name, subscriber))
	}
	static := object.Mapping{
		EID: "198.51.100.128/25", Description: "A router that cannot register", Version: 7, TTL: "1h",
		Locators: []object.Locator{{RLOC: s.routers.available(acmeETR).String()}},
	}
	return errors.Join(err, put(a, "mappings/"+static.EID, static))
}

func (s *scenario) play(step int) {
	// The opening is quick, so that prefixes have a history from the start.
	switch {
	case step < openingSteps:
		s.register(step)
	case step%stepsPerSecond == 0:
		s.register(openingSteps - 1 + step/stepsPerSecond)
	}
	if step > 1 {
		s.sendTraffic(step)
	}
}

func (s *scenario) register(round int) {
	routers := s.routers
	// acme's backup uplink comes or goes in each round of the opening, and then once a minute.
	change := min(round, openingSteps) + round/60
	uplinks := []router{acmeETR, acmeBackupETR}[:2-change%2]
	version := lisp.Version(1 + change%int(lisp.MaxVersion))
	routers.register(acmeETR, s.secret,
		routers.record("203.0.113.0/25", version, uplinks...),
		routers.record("2001:db8:a::/48", 1, acmeETR))

	terminal := routers.record(fmt.Sprintf("[7]10.7.0.%d/32", 1+round%4), 0, harbourETR)
	if round/4%2 == 1 {
		terminal.TTL = 0
	}
	routers.register(harbourETR, s.secret,
		routers.record("203.0.113.128/25", 12, harbourETR),
		routers.record("[7]10.7.0.0/16", 0, harbourETR),
		terminal)

	if round%10 == 0 {
		routers.register(campusETR, s.secret, routers.record("192.0.2.0/25", 3, campusETR))
		routers.register(campusSecondETR, s.secret, routers.record("192.0.2.0/25", 3, campusSecondETR))
	}
	if round%3 == 0 {
		routers.register(clinicETR, "mistyped", routers.record("192.0.2.128/26", 1, clinicETR))
		routers.register(stranger, "unknown", routers.record("198.18.0.0/24", 1, stranger))
	}
}

func (s *scenario) sendTraffic(step int) {
	routers := s.routers
	// Two slow waves, so that the graphs have a shape.
	wave := func(mean, seconds float64) int {
		phase := 2 * math.Pi * float64(step) / (seconds * stepsPerSecond)
		return int(mean * (0.7 + 0.3*math.Sin(phase) + 0.15*math.Sin(2.7*phase) + 0.6*rand.Float64()))
	}
	host := func() string { return fmt.Sprintf("203.0.113.%d", 1+rand.IntN(254)) }
	for range wave(16, 37) {
		routers.tunnel(acmeITR, host())
	}
	for range wave(6, 23) {
		routers.tunnel(harbourITR, host())
	}
	for range wave(8, 29) {
		routers.request(acmeITR, host())
	}
	routers.tunnel(trialITR, host())
	switch step % (5 * stepsPerSecond) {
	case 2:
		routers.tunnel(harbourITR, "198.18.0.1")
	case 3:
		routers.tunnel(stranger, host())
	}
}
