package audit

import (
	"fmt"
	"sync"
	"time"
)

const checkpointEvery = time.Second

// checkpointer saves the head of the chain without ever holding up the writer.
type checkpointer struct {
	save    func(Checkpoint) error // nil if the log has no checkpoints
	offered chan struct{}
	stop    chan struct{}
	close   func() error

	mu      sync.Mutex
	head    link
	written time.Time // when head was offered
	since   time.Time // when the oldest unsaved record was offered; zero if there is none
}

func startCheckpointer(save func(Checkpoint) error) *checkpointer {
	c := &checkpointer{save: save, offered: make(chan struct{}, 1), stop: make(chan struct{})}
	var running sync.WaitGroup
	running.Go(c.run)
	c.close = sync.OnceValue(func() error {
		close(c.stop)
		running.Wait()
		return c.flush()
	})
	return c
}

func (c *checkpointer) offer(head link) {
	if c.save == nil || head.seq == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.head, c.written = head, time.Now()
	if c.since.IsZero() {
		c.since = c.written
	}
	notify(c.offered)
}

func (c *checkpointer) run() {
	for {
		select {
		case <-c.stop:
			return
		case <-c.offered:
		}
		if c.flush() != nil {
			notify(c.offered)
		}
		select {
		case <-c.stop:
			return
		case <-time.After(checkpointEvery):
		}
	}
}

func (c *checkpointer) flush() error {
	c.mu.Lock()
	head, written, saved := c.head, c.written, c.since.IsZero()
	c.mu.Unlock()
	if saved {
		return nil
	}
	if err := c.save(Checkpoint{Chain: string(head.chain[:]), Seq: head.seq, MAC: string(head.mac[:]), Time: written}); err != nil {
		return fmt.Errorf("save an audit checkpoint: %w", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.since = written
	if c.head == head {
		c.since = time.Time{}
	}
	return nil
}

func (c *checkpointer) lag() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.since.IsZero() {
		return 0
	}
	return time.Since(c.since)
}
