package publish

// HeldBy returns how many subscriptions count towards a subscriber's limit.
func (p *Publisher) HeldBy(subscriber string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.live[subscriber]
}
