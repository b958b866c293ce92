package audit

import (
	"fmt"
	"time"
)

// run writes one group after another. It sleeps while nothing waits.
func (l *Log) run(a *appender) {
	defer close(l.stopped)
	var spare []byte
	slowest := maxGroupDelay / 4 // of the recent writes
	delay := time.NewTimer(minGroupDelay)
	defer delay.Stop()
	for last := false; !last; {
		<-l.started
		if l.Err() == nil {
			delay.Reset(max(maxGroupDelay-slowest, minGroupDelay) - l.waited())
		} else {
			delay.Reset(retryDelay)
		}
		select {
		case <-delay.C:
		case <-l.urgent:
		}
		began := time.Now()
		spare, last = l.commit(a, spare)
		slowest = max(time.Since(began), slowest-slowest/16)
	}
}

// waited returns the age of the open group, which may have begun while the last was being written.
func (l *Log) waited() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return time.Since(l.since)
}

// commit writes the open group. It trades spare for the group's buffer, and
// reports whether the log is closed and nothing more can be written.
func (l *Log) commit(a *appender, spare []byte) (_ []byte, last bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.events) == 0 {
		return spare, l.closed
	}
	closing := l.closed
	group, upTo := l.events, l.queued
	l.events, l.writing, l.oldest = spare[:0], len(group), l.since

	watchdog := time.AfterFunc(stallAfter, l.checkStall)
	l.mu.Unlock()
	err := a.append(group)
	l.mu.Lock()
	watchdog.Stop()
	l.writing = 0

	if err != nil {
		l.events, spare = append(group, l.events...), l.events
		l.since = l.oldest
		l.setFailure(fmt.Errorf("write the audit log: %w", err))
		notify(l.started)
		return spare, closing
	}
	l.written = upTo
	l.setFailure(nil)
	l.checkpoints.offer(a.head)
	if l.lost > 0 {
		l.add(&Event{Kind: kindLog, Outcome: "error", Action: actionLoss, Rows: l.lost,
			Message: fmt.Sprintf("%d events were lost while the log could not be written", l.lost)})
		l.lost = 0
	}
	if cap(group) > 2*groupBytes && len(group) < groupBytes {
		group = nil // the burst is over
	}
	return group, l.closed && len(l.events) == 0
}

// checkStall treats a hung disk, or a process that keeps the lock, as a failure.
func (l *Log) checkStall() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writing > 0 && time.Since(l.oldest) >= stallAfter {
		l.setFailure(errStalled)
	}
}
