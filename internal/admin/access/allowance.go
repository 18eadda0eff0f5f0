package access

import (
	"sync"
	"time"
)

// WritesPerMinute limits each customer's writes, dry runs included, since every write holds up all others.
const WritesPerMinute = 300

// Allowance counts the customers' writes in the current minute. The zero value is ready.
type Allowance struct {
	mu         sync.Mutex
	minute     time.Time
	byCustomer map[string]int
}

// Take counts one write, or returns how long the customer must wait. The staff, who are "", never wait.
func (a *Allowance) Take(customer string, now time.Time) (wait time.Duration) {
	if customer == "" {
		return 0
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	minute := now.Truncate(time.Minute)
	if !minute.Equal(a.minute) {
		a.minute = minute
		a.byCustomer = map[string]int{}
	}
	if a.byCustomer[customer] == WritesPerMinute {
		return minute.Add(time.Minute).Sub(now)
	}
	a.byCustomer[customer]++
	return 0
}
