package proxy

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/values"
)

// maxUnanswered bounds the memory of a client that sends and never reads. It is
// far more than the server can answer without flushing, so waiting is safe.
const maxUnanswered = 8192

var errSessionClosed = errors.New("the session has ended")

// request is a message to the server whose reply is still to come.
type request struct {
	kind    byte // the message's type
	hidden  bool // pgseal's own: only an error reaches the client
	quiet   bool // not even an error does
	asQuery bool // a Bind that stands for a Query, which ends the unnamed statement and portal

	statement *statement   // of a Parse, a Close, or a Describe of a statement
	replaced  *statement   // what a Parse displaced
	portal    *portal      // of a Bind, an Execute, or a Close or Describe of a portal
	displaced *portal      // what a Bind displaced
	run       *run         // of an Execute; the first of a Query's
	refusal   *pgerr.Error // what to show in place of the error that this provokes
	ddl       uint64       // for a Sync or Query: how many DDL statements precede its end
}

// synchronizes reports whether the reply ends with ReadyForQuery.
func (r *request) synchronizes() bool { return r.kind == 'S' || r.kind == 'Q' || r.kind == 'F' }

// settings are the server's parameters that pgseal depends on.
type settings struct {
	values.Settings
	standardStrings bool
	application     string
}

func (s *settings) set(name, value string) {
	switch name {
	case "DateStyle":
		s.DateStyle = value
	case "TimeZone":
		s.TimeZone = value
	case "client_encoding":
		s.Encoding = value
	case "standard_conforming_strings":
		s.standardStrings = value == "on"
	case "server_version":
		s.ServerVersion = versionNumber(value)
	case "application_name":
		s.application = value
	}
}

// ledger is the protocol state that a session's two goroutines share. It
// pairs replies with requests and does no I/O.
//
// Statements and portals are entered when their message is sent, because a
// pipeline uses them before the server answers, and are taken back if it fails.
type ledger struct {
	settings atomic.Pointer[settings]
	// poisoned is set when pgseal has failed a statement that the server
	// thinks succeeded. The transaction must be aborted before anything else runs.
	poisoned atomic.Bool
	// sharedDDL is how many of the session's DDL statements the shared catalog accounts for.
	sharedDDL atomic.Uint64

	mu       sync.Mutex
	progress sync.Cond
	waiting  bool
	queue    []request
	head     int
	fallible int // queued runs whose rows pgseal might fail
	syncs    int // queued requests that synchronize

	position
	statements map[string]*statement
	portals    map[string]*portal
	draining   bool // end the session once it is idle
	closed     bool
}

// position is where the conversation stands.
type position struct {
	status       byte   // of the last ReadyForQuery
	open         bool   // extended messages have been sent since the last Sync
	skipping     bool   // the server discards everything up to the next Sync
	muted        bool   // so does pgseal with the replies, after an error of its own
	copying      bool   // the server is reading COPY data
	errors       uint64 // shown to the client so far
	transactions uint64 // ended so far
}

func newLedger(initial settings) *ledger {
	l := &ledger{statements: map[string]*statement{}, portals: map[string]*portal{}}
	l.progress.L, l.status = &l.mu, 'I'
	l.settings.Store(&initial)
	return l
}

// push enters a request, and reports whether its message should be sent: one
// that the server would skip is not, and its values stay here.
func (l *ledger) push(r request) (send, full bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.skipping && r.kind != 'S' {
		return false, false
	}
	l.skipping, l.open = false, !r.synchronizes()
	switch {
	case r.kind == 'Q' || r.asQuery:
		delete(l.statements, "")
		delete(l.portals, "")
	case r.kind == 'P' && r.statement != nil:
		r.replaced, l.statements[r.statement.name] = l.statements[r.statement.name], r.statement
	case r.kind == 'B' && r.portal != nil:
		r.displaced, l.portals[r.portal.name] = l.portals[r.portal.name], r.portal
	case r.kind == 'C' && r.statement != nil:
		delete(l.statements, r.statement.name)
	case r.kind == 'C' && r.portal != nil:
		delete(l.portals, r.portal.name)
	}
	l.count(&r, +1)
	if l.head > 0 && len(l.queue) == cap(l.queue) {
		l.queue, l.head = slices.Delete(l.queue, 0, l.head), 0
	}
	l.queue = append(l.queue, r)
	return true, len(l.queue)-l.head >= maxUnanswered
}

func (l *ledger) count(r *request, delta int) {
	if r.synchronizes() {
		l.syncs += delta
	}
	for run := r.run; run != nil; run = run.next {
		if run.fallible() {
			l.fallible += delta
		}
	}
}

// front copies out the request that the server is answering, and reports whether there is one.
func (l *ledger) front(into *request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.copyFront(into)
}

// answered removes the front request, and is then like front.
func (l *ledger) answered(into *request) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(1)
	return l.copyFront(into)
}

func (l *ledger) copyFront(into *request) bool {
	if l.head == len(l.queue) {
		*into = request{}
		return false
	}
	*into = l.queue[l.head]
	return true
}

func (l *ledger) remove(n int) {
	for i := range n {
		l.count(&l.queue[l.head+i], -1)
		l.queue[l.head+i] = request{}
	}
	if l.head += n; l.head == len(l.queue) {
		l.queue, l.head = l.queue[:0], 0
		if cap(l.queue) > 64 {
			l.queue = nil
		}
	}
	l.copying = false
	if l.waiting {
		l.progress.Broadcast()
	}
}

// failed records an error from the server. In the extended protocol that also
// voids the requests up to the next Sync.
func (l *ledger) failed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.errors++
	l.copying = false
	pending := l.queue[l.head:]
	if len(pending) == 0 || pending[0].synchronizes() {
		return
	}
	voided := slices.IndexFunc(pending, func(r request) bool { return r.kind == 'S' })
	if voided < 0 {
		voided, l.skipping, l.open = len(pending), true, true
	}
	for i := voided - 1; i >= 0; i-- {
		l.takeBack(&pending[i], i == 0)
	}
	l.remove(voided)
}

// takeBack undoes what push entered. A failed Parse, unlike a skipped one,
// has destroyed the unnamed statement.
func (l *ledger) takeBack(r *request, attempted bool) {
	switch {
	case r.kind == 'P' && r.statement != nil:
		name := r.statement.name
		r.statement.void = true
		if l.statements[name] != r.statement {
			return
		}
		if delete(l.statements, name); r.replaced != nil && !r.replaced.void && (name != "" || !attempted || r.hidden) {
			l.statements[name] = r.replaced
		}
	case r.kind == 'B' && r.portal != nil && l.portals[r.portal.name] == r.portal:
		if delete(l.portals, r.portal.name); r.displaced != nil && r.portal.name != "" {
			l.portals[r.portal.name] = r.displaced
		}
	case r.kind == 'C' && r.statement != nil && !r.statement.void && l.statements[r.statement.name] == nil:
		l.statements[r.statement.name] = r.statement
	case r.kind == 'C' && r.portal != nil && l.portals[r.portal.name] == nil:
		l.portals[r.portal.name] = r.portal
	}
}

// mute records an error of pgseal's own among a statement's replies.
func (l *ledger) mute() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.errors++
	l.muted = true
	l.poisoned.Store(true)
}

// ready records a ReadyForQuery. It returns the status to show the client,
// and whether the session should now end.
func (l *ledger) ready(status byte) (shown byte, end bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.status, l.muted = status, false
	shown = status
	if status != 'T' {
		l.poisoned.Store(false)
	} else if l.poisoned.Load() {
		shown = 'E'
	}
	hidden := l.queue[l.head].hidden
	if status == 'I' && !hidden {
		l.transactions++
	}
	l.remove(1)
	if hidden || !l.idle() {
		return shown, false
	}
	clear(l.portals)
	l.closed = l.closed || l.draining
	return shown, l.draining
}

func (l *ledger) idle() bool { return l.status == 'I' && !l.open && l.head == len(l.queue) }

// update changes the shared state and wakes whoever waits on it.
func (l *ledger) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.progress.Broadcast()
}

// await blocks until at most n requests are unanswered or the server wants COPY data.
func (l *ledger) await(n int) (position, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.queue)-l.head > n && !l.copying && !l.closed {
		l.waiting = true
		l.progress.Wait()
	}
	l.waiting = false
	if l.closed {
		return l.position, errSessionClosed
	}
	return l.position, nil
}

// outlook is the position together with what is still unanswered.
type outlook struct {
	position
	unanswered, fallible, syncs int
}

func (l *ledger) look() outlook {
	l.mu.Lock()
	defer l.mu.Unlock()
	return outlook{l.position, len(l.queue) - l.head, l.fallible, l.syncs}
}

// inBlock reports that an explicit transaction was open when the present batch began.
func (o outlook) inBlock() bool { return o.syncs == 0 && o.status != 'I' }

func (l *ledger) statement(name []byte) (st *statement, total int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.statements[string(name)], len(l.statements)
}

func (l *ledger) portal(name []byte) (p *portal, total int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.portals[string(name)], len(l.portals)
}

// drain marks the session to end when idle, and reports whether it already is.
func (l *ledger) drain() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.draining = true
	l.closed = l.closed || l.idle()
	return l.closed
}

// unansweredRuns returns the statements that were sent and never finished.
func (l *ledger) unansweredRuns() []*run {
	l.mu.Lock()
	defer l.mu.Unlock()
	var runs []*run
	for _, r := range l.queue[l.head:] {
		for run := r.run; run != nil; run = run.next {
			if !run.finished {
				runs = append(runs, run)
			}
		}
	}
	return runs
}
