package audit

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
)

const (
	defaultRotateBytes = 256 << 20

	// A sync is dear, so a group waits as much of the promised 100 ms as the disk leaves it.
	minGroupDelay = 20 * time.Millisecond
	maxGroupDelay = 80 * time.Millisecond
	groupBytes    = 1 << 20  // a group this large is written at once
	maxWaiting    = 16 << 20 // bytes of events not yet on disk
	retryDelay    = 200 * time.Millisecond
	stallAfter    = 5 * time.Second
)

var (
	errClosed  = errors.New("the audit log is closed")
	errStalled = fmt.Errorf("a write to the audit log has taken more than %v", stallAfter)
)

// Options configures a Log.
type Options struct {
	Path        string
	Key         []byte // at least 32 bytes
	RotateBytes int64  // 256 MiB if zero

	// Checkpoints are the latest that SaveCheckpoint kept, of any chain.
	Checkpoints []Checkpoint
	// SaveCheckpoint, if set, gets the last record on disk: about once a second
	// while there are new ones or it fails, and at Close. It has its own goroutine.
	SaveCheckpoint func(Checkpoint) error
}

// Log appends events to a file. Any number of goroutines may use one Log, and
// any number of processes one file.
type Log struct {
	failure     atomic.Pointer[error] // written under mu
	checkpoints *checkpointer
	started     chan struct{} // a group has its first event
	urgent      chan struct{} // the group should not wait for more
	stopped     chan struct{}

	mu      sync.Mutex
	changed sync.Cond // written or failure changed
	events  []byte    // the open group: one encoded event a line
	since   time.Time // when the open group got its first event
	writing int       // bytes in the group that is being written
	oldest  time.Time // since, of that group
	queued  uint64    // events accepted
	written uint64    // of those, how many are on disk
	lost    int64     // events that found no room, and that no record reports yet
	closed  bool
}

// Open creates the log or continues it.
func Open(o Options) (*Log, error) {
	if len(o.Key) < minKey {
		return nil, errShortKey
	}
	a := &appender{
		path:        o.Path,
		rotateBytes: cmp.Or(max(o.RotateBytes, 0), defaultRotateBytes),
		signer:      newSigner(o.Key),
		checkpoints: o.Checkpoints,
	}
	err := os.MkdirAll(filepath.Dir(o.Path), 0o700)
	if err == nil {
		err = a.append(nil)
	}
	if err != nil {
		return nil, fmt.Errorf("open the audit log: %w", err)
	}
	l := &Log{
		checkpoints: startCheckpointer(o.SaveCheckpoint),
		started:     make(chan struct{}, 1),
		urgent:      make(chan struct{}, 1),
		stopped:     make(chan struct{}),
	}
	l.changed.L = &l.mu
	// A process that crashed may have left records without a checkpoint.
	l.checkpoints.offer(a.head)
	go l.run(a)
	return l, nil
}

// Record queues e, which it does not retain, to be on disk within 100 ms.
// While the log cannot be written, events wait in memory; those beyond 16 MiB
// are counted, and a later record says how many there were.
func (l *Log) Record(e *Event) {
	l.mu.Lock()
	_ = l.enqueue(e) // Err reports the failure
	l.mu.Unlock()
}

// RecordSync returns once e is on disk, or with the reason why it is not.
// After an error e still waits in memory, as with Record.
func (l *Log) RecordSync(e *Event) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.enqueue(e); err != nil {
		return err
	}
	if l.Err() == nil {
		notify(l.urgent)
	}
	for mine := l.queued; l.written < mine; l.changed.Wait() {
		if err := l.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (l *Log) enqueue(e *Event) error {
	for !l.closed && l.writing+len(l.events) >= maxWaiting {
		if err := l.Err(); err != nil {
			l.lost++
			return err
		}
		l.changed.Wait() // a disk that is only slow holds callers back
	}
	if l.closed {
		return errClosed
	}
	l.add(e)
	if len(l.events) >= groupBytes && l.Err() == nil {
		notify(l.urgent)
	}
	return nil
}

func (l *Log) add(e *Event) {
	if len(l.events) == 0 {
		l.since = time.Now()
		notify(l.started)
	}
	l.events = append(appendEvent(l.events, e), '\n')
	l.queued++
}

func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Err is not nil while the log cannot be written. The log keeps trying.
func (l *Log) Err() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Lag returns how long the oldest event that is not on disk has waited, and
// the same for the oldest record that no checkpoint covers.
func (l *Log) Lag() (disk, checkpoint time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.writing > 0:
		disk = time.Since(l.oldest)
	case len(l.events) > 0:
		disk = time.Since(l.since)
	}
	return disk, l.checkpoints.lag()
}

// Close writes what is waiting and saves a last checkpoint.
func (l *Log) Close() error {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	notify(l.started)
	notify(l.urgent)

	var err error
	select {
	case <-l.stopped:
		err = l.Err()
	case <-time.After(2 * stallAfter):
		err = errStalled
	}
	l.mu.Lock()
	if unwritten := l.queued - l.written + uint64(l.lost); unwritten > 0 {
		err = fmt.Errorf("%d audit events were not written: %w", unwritten, err)
	} else {
		err = nil
	}
	l.setFailure(errClosed)
	l.mu.Unlock()
	return errors.Join(err, l.checkpoints.close())
}

func (l *Log) setFailure(err error) {
	if err == nil {
		l.failure.Store(nil)
	} else {
		l.failure.Store(&err)
	}
	l.changed.Broadcast()
}
