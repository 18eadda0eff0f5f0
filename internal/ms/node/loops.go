package node

import (
	"context"
	"sync"
)

// loops are background goroutines that stop together, and may then start again.
type loops struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func (l *loops) start(loop func(context.Context)) {
	if l.ctx == nil {
		l.ctx, l.cancel = context.WithCancel(context.Background())
	}
	ctx := l.ctx
	l.running.Go(func() { loop(ctx) })
}

func (l *loops) stop() {
	if l.ctx != nil {
		l.cancel()
		l.running.Wait()
		l.ctx = nil
	}
}
