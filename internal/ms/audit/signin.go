package audit

import (
	"sync"
	"time"
)

const (
	// signInPause is how long further sign-ins of a token from the same address get no entry.
	signInPause = 15 * time.Minute
	// maxSignInsADay keeps the holder of a token from pushing other entries out of the log.
	maxSignInsADay = 20
)

// signIns remembers the sign-ins that got an entry on one day, by the token's name.
type signIns struct {
	mu      sync.Mutex
	day     string
	byToken map[string][]signIn
}

type signIn struct {
	source string
	time   time.Time
}

// admit returns which of its token's entries of the day a sign-in gets, from 1, or 0 for none.
func (s *signIns) admit(by Actor, now time.Time) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	day := now.UTC().Format(time.DateOnly)
	if day != s.day {
		s.day = day
		s.byToken = map[string][]signIn{}
	}
	earlier := s.byToken[by.Name]
	if len(earlier) == maxSignInsADay {
		return 0
	}
	for _, e := range earlier {
		if e.source == by.Source && now.Sub(e.time) < signInPause {
			return 0
		}
	}
	s.byToken[by.Name] = append(earlier, signIn{by.Source, now})
	return len(earlier) + 1
}

// RecordSignIn stores an entry for a sign-in, unless it repeats a recent one or the token has had its share today.
func (l *Log) RecordSignIn(by Actor, now time.Time) error {
	number := l.signIns.admit(by, now)
	if number == 0 {
		return nil
	}
	entry := Entry{Kind: "token", Action: "sign_in", Name: by.Name, Customer: by.OfCustomer}
	if number == maxSignInsADay {
		entry.Changes = []string{"further sign-ins with this token are not recorded today"}
	}
	return l.Record(entry, by, now)
}
