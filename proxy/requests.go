package proxy

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"pgseal/internal/access"
	"pgseal/internal/lexer"
	"pgseal/internal/live"
	"pgseal/internal/pgerr"
	"pgseal/internal/telemetry"
	"pgseal/proxy/internal/values"
	"pgseal/proxy/internal/wire"
)

const (
	// ownName names pgseal's own statement and portal, so the client's unnamed ones survive.
	ownName = "pgseal.own"
	// failingSQL stands in for a refused statement. It parses, so the statements
	// before it in one message still run, and it aborts the transaction.
	failingSQL = `SELECT "statement refused by pgseal"`
	// keptScratch bounds the buffers that an idle session keeps.
	keptScratch = 8 << 10
)

// errAborted means that the server has failed the present batch, and the client has been told.
var errAborted = errors.New("the server is skipping to the next Sync")

// largeObjectFunctions are the OIDs of lo_open, loread and their kin, which never change.
var largeObjectFunctions = []uint32{715, 952, 953, 954, 955, 956, 957, 958, 964, 1004, 3170, 3171, 3172, 3457, 3458, 3459, 3460}

// requests handles the client's messages. It may wait for the server between
// them, but never writes to the client: errors travel through the server, to
// keep their place in the order of replies.
type requests struct {
	*session
	out   *wire.Writer
	again wire.Frame // read during a COPY that had already ended

	state     *live.State
	sharedDDL uint64 // how many of the session's DDL statements state accounts for
	profile   access.Profile
	view      backendView
	inbound   values.Inbound
	tokens    values.Tokens

	batch        uint64 // Sync messages so far
	batchTraits  traits // of what the present batch has executed
	batchReads   bool   // it has run a statement whose rows pgseal might fail
	batchBound   bool   // it has a portal, so a Sync of pgseal's own would end too much
	executions   uint64
	migration    migrationView
	cursors      retypedCursors
	repeats      *[repeatedSlots]repeatedSlot
	replanning   map[*statement]bool
	lexer        lexer.Lexer
	bind         wire.Bind
	key, literal []byte
	formats      []byte
	text, sql    []byte
}

func newRequests(s *session) *requests {
	q := &requests{session: s, out: s.backend.Out, replanning: map[*statement]bool{}}
	s.client.In.BeforeRead = q.out.Flush
	return q
}

// run returns io.EOF when the client leaves in good order.
func (q *requests) run() error {
	for {
		frame, err := q.next()
		if err != nil {
			return err
		}
		if err := q.handle(frame); err != nil && !errors.Is(err, errAborted) {
			return err
		}
		if len(frame) > keptScratch {
			q.lexer, q.bind, q.key, q.literal, q.text, q.inbound = lexer.Lexer{}, wire.Bind{}, nil, nil, nil, values.Inbound{}
		}
	}
}

func (q *requests) next() (wire.Frame, error) {
	if frame := q.again; frame != nil {
		q.again = nil
		return frame, nil
	}
	if q.out.Full() {
		if err := q.out.Flush(); err != nil {
			return nil, err
		}
	}
	return q.client.In.Next()
}

func (q *requests) handle(frame wire.Frame) error {
	if err := q.abortIfPoisoned(); err != nil {
		return err
	}
	q.adoptLatest()
	switch frame.Type() {
	case 'Q':
		return q.query(frame)
	case 'P':
		return q.parse(frame)
	case 'B':
		return q.bindPortal(frame)
	case 'D':
		return q.describe(frame)
	case 'E':
		return q.execute(frame)
	case 'C':
		return q.close(frame)
	case 'S':
		return q.sync()
	case 'H':
		q.out.Buf = wire.AppendMessage(q.out.Buf, 'H')
	case 'F':
		return q.functionCall(frame)
	case 'd', 'c', 'f':
		// Left over from a COPY that failed or was refused. The server would ignore it, and must not see it.
	case 'X':
		q.terminated.Store(true)
		q.out.Buf = wire.AppendMessage(q.out.Buf, 'X')
		return errors.Join(io.EOF, q.out.Flush())
	default:
		return fmt.Errorf("%w: invalid frontend message type %d", wire.ErrMalformed, frame.Type())
	}
	return nil
}

// adoptLatest reads sharedDDL first, so that the state has all the DDL that it counts.
func (q *requests) adoptLatest() {
	q.sharedDDL = q.ledger.sharedDDL.Load()
	q.adopt(q.server.live.State())
}

// adopt makes state the one under which statements are planned and values sealed.
func (q *requests) adopt(state *live.State) {
	current := &q.ledger.settings.Load().Settings
	if state == q.state && current == q.inbound.Settings && q.view.note == nil {
		return
	}
	if q.state != nil && q.state != state {
		q.noteSwitches(state)
	}
	q.state = state
	q.profile = access.ProfileOf(state.Config, &q.login, q.view.purposeSince())
	q.inbound.State, q.inbound.Profile, q.inbound.Settings, q.inbound.Tokens = state, q.profile, current, &q.tokens
}

// send enters r in the ledger for the message that starts at out.Buf[from], or takes that message back.
func (q *requests) send(r request, from int) error {
	r.ddl = q.view.ddl
	sent, full := q.ledger.push(r)
	if !sent {
		q.out.Buf = q.out.Buf[:from]
		return errAborted
	}
	if !full {
		return nil
	}
	if err := q.out.Flush(); err != nil {
		return err
	}
	_, err := q.ledger.await(maxUnanswered / 2)
	return err
}

// forward sends a client's message unchanged.
func (q *requests) forward(r request, frame wire.Frame) error {
	from := len(q.out.Buf)
	q.out.Add(frame)
	return q.send(r, from)
}

func (q *requests) sendMessage(r request, texts ...string) error {
	from := len(q.out.Buf)
	q.out.Buf = wire.AppendMessage(q.out.Buf, r.kind, texts...)
	return q.send(r, from)
}

func (q *requests) sendTarget(r request, target byte, name string) error {
	from := len(q.out.Buf)
	q.out.Buf = wire.AppendTarget(q.out.Buf, r.kind, target, name)
	return q.send(r, from)
}

func (q *requests) sendParse(r request, name string, sql []byte, paramTypes []uint32) error {
	from := len(q.out.Buf)
	r.kind = 'P'
	q.out.Buf = (&wire.Parse{Name: []byte(name), SQL: sql, ParamTypes: paramTypes}).Append(q.out.Buf)
	return q.send(r, from)
}

// drain waits until the server has answered everything, or wants COPY data.
func (q *requests) drain() (position, error) {
	now := q.ledger.look()
	if now.unanswered == 0 {
		return now.position, nil
	}
	if now.open {
		q.out.Buf = wire.AppendMessage(q.out.Buf, 'H')
	}
	if err := q.out.Flush(); err != nil {
		return position{}, err
	}
	return q.ledger.await(0)
}

// catchUp drains, and returns errAborted if the batch has failed.
func (q *requests) catchUp() (position, error) {
	at, err := q.drain()
	if err == nil && q.ledger.poisoned.Load() {
		err = q.abortIfPoisoned()
		at = q.ledger.look().position
	}
	if err == nil && at.skipping {
		err = errAborted
	}
	return at, err
}

// abortIfPoisoned makes the server fail a transaction in which pgseal has
// reported an error, so that both sides agree on its state.
func (q *requests) abortIfPoisoned() error {
	if !q.ledger.poisoned.Load() {
		return nil
	}
	at, err := q.drain()
	if err != nil || !q.ledger.poisoned.Swap(false) || at.skipping {
		return err
	}
	if err := q.sendParse(request{hidden: true, quiet: true}, ownName, []byte(failingSQL), nil); err != nil {
		return err
	}
	if !at.muted {
		// The failed batch is over, so the client does not expect anything to be skipped.
		if err := q.sendMessage(request{kind: 'S', hidden: true}); err != nil {
			return err
		}
	}
	_, err = q.drain()
	return err
}

// beforeCommit waits for every result that pgseal might still fail: once the
// server commits, such an error could no longer undo anything.
func (q *requests) beforeCommit() error {
	if q.ledger.look().fallible > 0 {
		if _, err := q.drain(); err != nil {
			return err
		}
	}
	return q.abortIfPoisoned()
}

func (q *requests) sync() error {
	if q.batchTraits.any(mayWrite) && (q.batchTraits.any(controlsTransaction) || !q.ledger.look().inBlock()) {
		if err := q.beforeCommit(); err != nil {
			return err
		}
	}
	q.endBatch()
	return q.sendMessage(request{kind: 'S'})
}

func (q *requests) endBatch() {
	q.batch++
	q.view.endBatch(q.batchTraits)
	q.batchTraits, q.batchReads, q.batchBound = 0, false, false
}

// refuseMessage fails the present batch of the extended protocol with err.
// name is the statement that a refused Parse would have replaced.
func (q *requests) refuseMessage(err error, text, name string) error {
	refusal, ok := errors.AsType[*pgerr.Error](err)
	if !ok {
		return err
	}
	if q.ledger.look().skipping {
		return errAborted
	}
	r := request{hidden: true, refusal: q.report(refusal, text)}
	if name == "" {
		r.hidden, r.statement = false, &statement{}
	}
	if err := q.sendParse(r, name, []byte(failingSQL), nil); err != nil {
		return err
	}
	// Nothing more of this batch may reach the server: it would carry the values.
	_, err = q.catchUp()
	return err
}

// functionCall admits the large-object functions only: any other could read a table unseen.
func (q *requests) functionCall(frame wire.Frame) error {
	fields := wire.NewFields(frame.Body())
	if slices.Contains(largeObjectFunctions, fields.Uint32()) {
		return q.forward(request{kind: 'F'}, frame)
	}
	refusal := pgerr.Unsupported("protocol.function_call", "the function call message works only for large objects").
		WithHint("Call the function with SELECT.")
	return q.sendMessage(request{kind: 'Q', run: &run{refusal: q.report(refusal, "")}}, failingSQL)
}

// newRun starts the record of a statement that is about to be sent, and notes what it does to the session.
func (q *requests) newRun(sql []byte, p *planned, t traits, target string) *run {
	if q.batchReads {
		// Any function may write, and the client will take this statement for skipped if those rows fail.
		t |= mayWrite
	}
	r := &run{planned: p, profile: q.profile, note: q.view.note, keys: q.state.Keys, traits: t, target: target}
	if p != nil {
		if r.started = time.Now(); q.server.telemetry.Tracing() {
			r.traceParent = telemetry.Parent(sql)
		}
	}
	q.executions++
	q.batchTraits, q.batchReads = q.batchTraits|t, q.batchReads || r.fallible()
	q.view.observe(t)
	if t.any(endsTransaction) {
		// No ReadyForQuery shows this end if the same message begins another.
		q.migration = migrationView{}
	}
	if t.any(deallocates | changesCatalog) {
		q.repeats = nil
	}
	if t.any(changesCursor) {
		q.cursors.follow(target, p)
	}
	if t.any(undoesSavepoint) {
		clear(q.migration.locked)
	}
	return r
}
