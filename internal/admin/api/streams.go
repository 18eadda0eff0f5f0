package api

import (
	"errors"
	"fmt"
	"sync"
)

// The staff and the customers have separate limits on open event streams,
// which together leave the listener connections to spare.
const (
	maxStaffStreams       = 64
	maxCustomerStreams    = 128
	maxStreamsPerCustomer = 8
)

// streamCounts counts the open streams. The customer "" is the staff.
type streamCounts struct {
	mu          sync.Mutex
	byCustomer  map[string]int
	ofCustomers int
}

func (c *streamCounts) open(customer string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	limit := maxStreamsPerCustomer
	if customer == "" {
		limit = maxStaffStreams
	}
	if c.byCustomer[customer] == limit {
		return fmt.Errorf("%d streams are open, which is the limit", limit)
	}
	if customer != "" && c.ofCustomers == maxCustomerStreams {
		return errors.New("the server has no room for another stream")
	}
	c.add(customer, 1)
	return nil
}

func (c *streamCounts) close(customer string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.add(customer, -1)
}

func (c *streamCounts) add(customer string, change int) {
	if c.byCustomer == nil {
		c.byCustomer = map[string]int{}
	}
	c.byCustomer[customer] += change
	if c.byCustomer[customer] == 0 {
		delete(c.byCustomer, customer)
	}
	if customer != "" {
		c.ofCustomers += change
	}
}
