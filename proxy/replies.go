package proxy

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"pgseal/audit"
	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/wire"
)

const (
	alreadyInTransaction = "25001"
	inFailedTransaction  = "25P02"
	noSuchStatement      = "26000"
	queryCanceled        = "57014"
)

// replies handles the server's messages, and is the only writer to the client.
type replies struct {
	*session
	out *wire.Writer

	request request // the one being answered; its run advances through a Query
	active  bool
	muted   bool   // the client has had an error, and expects nothing until ReadyForQuery
	heldTag []byte // a CommandComplete that waits for pgseal's own statements
	result  result
	// latestShape is of the last untouched statement that has no name to keep it under.
	latestShape atomic.Pointer[shape]
	entry       audit.Event
	reveals     *atomic.Int64 // the role's counter
}

func newReplies(s *session) *replies {
	r := &replies{session: s, out: s.client.Out}
	r.result.values.Opener = s.server.ring.NewOpener()
	s.backend.In.BeforeRead = func() error {
		r.result.prefetched = false
		return r.flush()
	}
	return r
}

func (r *replies) run() error {
	for {
		frame, err := r.backend.In.Next()
		if errors.Is(err, io.EOF) && r.terminated.Load() {
			return errSessionClosed
		}
		if err == nil {
			err = r.handle(frame)
		}
		if err == nil && r.out.Full() {
			err = r.flush()
		}
		if err != nil {
			return err
		}
	}
}

func (r *replies) flush() error {
	r.recordAhead()
	if err := r.out.Flush(); err != nil {
		r.broken = true
		return errSessionClosed
	}
	return nil
}

func (r *replies) handle(frame wire.Frame) error {
	kind := frame.Type()
	if !r.active {
		r.active = r.ledger.front(&r.request)
	}
	switch kind {
	case 'A':
		r.out.Add(frame)
		return nil
	case 'S':
		return r.parameterStatus(frame)
	case 'N':
		r.notice(frame)
		return nil
	case 'E':
		return r.serverError(frame)
	}
	if !r.active || !answers(r.request.kind, kind) {
		return fmt.Errorf("%w: unexpected message type 0x%02X", wire.ErrMalformed, kind)
	}
	switch kind {
	case 'D':
		return r.dataRow(frame)
	case 'd':
		return r.copyData(frame)
	case 'T', 'n':
		return r.rowDescription(frame)
	case 't':
		return r.parameterDescription(frame)
	case 'C', 'I', 's':
		r.complete(frame)
	case 'Z':
		return r.readyForQuery(frame)
	case '1', '2', '3':
		if st := r.request.statement; st != nil && kind == '1' {
			st.unseen.Store(r.muted)
			st.confirmed.Store(true)
		}
		r.relay(frame)
		if p := r.request.portal; kind == '2' && p != nil && p.announce != nil && !r.muted {
			r.out.Add(p.announce.shown)
		}
		r.answered()
	case 'G':
		return r.copyInResponse(frame)
	default:
		r.relay(frame)
	}
	return nil
}

// answers reports whether a message can be part of the reply to a request.
func answers(request, reply byte) bool {
	switch reply {
	case 'D', 'C', 'I', 'd', 'c', 'G', 'H':
		return request == 'E' || request == 'Q'
	case 'T':
		return request == 'D' || request == 'Q'
	case 'Z':
		return request == 'S' || request == 'Q' || request == 'F'
	case '1':
		return request == 'P'
	case '2':
		return request == 'B'
	case '3':
		return request == 'C'
	case 't', 'n':
		return request == 'D'
	case 's':
		return request == 'E'
	case 'V':
		return request == 'F'
	}
	return false
}

// shown reports whether the present reply is for the client. Of a hidden
// Query only the ReadyForQuery is hidden; its statements decide for themselves.
func (r *replies) shown() bool {
	if run := r.request.run; run != nil {
		return !r.muted && !run.hidden
	}
	return !r.muted && !r.request.hidden
}

func (r *replies) relay(frame wire.Frame) {
	if r.shown() {
		r.out.Add(frame)
	}
}

func (r *replies) answered() {
	r.active = r.ledger.answered(&r.request)
}

func (r *replies) parameterStatus(frame wire.Frame) error {
	fields := wire.NewFields(frame.Body())
	name, value := fields.Text(), fields.Text()
	current := *r.ledger.settings.Load()
	current.set(string(name), string(value))
	r.ledger.settings.Store(&current)
	r.out.Add(frame)
	return fields.Err()
}

func (r *replies) notice(frame wire.Frame) {
	run := r.request.run
	if run != nil && run.inOwnTransaction && errorField(frame.Body(), 'C') == alreadyInTransaction {
		return
	}
	if run == nil || !run.hidden || run.commits {
		r.out.Buf = appendScrubbed(r.out.Buf, frame, r.misleadingFields())
	}
}

func (r *replies) serverError(frame wire.Frame) error {
	code, severity := errorField(frame.Body(), 'C'), errorField(frame.Body(), 'V')
	if severity == "FATAL" || severity == "PANIC" || !r.active {
		r.out.Buf = appendScrubbed(r.out.Buf, frame, "")
		return errSessionClosed
	}
	run, own := r.request.run, r.request.refusal
	if run != nil {
		if failure := run.copyFailure.Load(); failure != nil && code == queryCanceled {
			if own = failure; failure.Code == queryCanceled {
				failure = &pgerr.Error{Code: code} // the client's own words are for the client alone
			}
			_ = r.finish(run, failure)
		} else {
			own = run.refusal
			_ = r.finish(run, &pgerr.Error{Code: code})
		}
	}
	switch {
	case r.muted || r.request.quiet:
	// The server looks for a Bind's statement before it looks at the transaction.
	case own != nil && (code != inFailedTransaction || run == nil && own.Code == noSuchStatement):
		r.out.Buf = appendError(r.out.Buf, "ERROR", own)
	default:
		r.out.Buf = appendScrubbed(r.out.Buf, frame, r.misleadingFields())
	}
	r.heldTag = nil
	if r.request.run = nil; !r.request.synchronizes() {
		r.request, r.active = request{}, false
	}
	r.ledger.failed()
	return nil
}

// misleadingFields returns the codes of the error fields that would point into SQL the client never wrote.
func (r *replies) misleadingFields() string {
	const position, context = "P", "pqW"
	switch run := r.request.run; {
	case run != nil && run.hidden && !run.commits:
		return position + context
	case run.rewritten() || r.request.hidden || r.request.statement.plan().rewrites():
		return position
	}
	return ""
}

// fail reports an error of pgseal's own in a statement that the server is running or has run.
func (r *replies) fail(err error) {
	failure := pgerr.From(err)
	if run := r.request.run; run != nil {
		failure = run.profile.Explain(r.server.live.State().Config, failure)
		_ = r.finish(run, failure)
	} else {
		e := r.event(nil, r.request.statement.plan().redacted())
		r.recordFailure(&e, failure)
	}
	if !r.muted {
		r.out.Buf = appendError(r.out.Buf, "ERROR", failure)
	}
	r.muted, r.heldTag = true, nil
	r.ledger.mute()
}

func (r *replies) complete(frame wire.Frame) {
	run := r.request.run
	if run == nil {
		r.relay(frame)
		return
	}
	if frame.Type() == 'C' {
		r.result.countFromTag(frame.Body())
		run.planned.noteRows(r.result.rows)
		r.changeNamespace(run)
		if run.planned != nil && run.planned.plan.Tag != "" {
			frame = wire.AppendMessage(nil, 'C', run.planned.plan.Tag)
		}
	}
	err := run.outrun(r.server.ring.View())
	if r.muted {
		err = r.finish(run, &pgerr.Error{Code: inFailedTransaction})
	} else if err == nil {
		err = r.finish(run, nil)
	}
	if err != nil {
		r.fail(err)
	}
	switch {
	case run.releasesTag:
		r.out.Add(r.heldTag)
		r.heldTag = nil
	case run.holdsTag && r.shown():
		r.heldTag = bytes.Clone(frame)
	default:
		r.relay(frame)
	}
	if r.request.run = run.next; r.request.kind == 'E' {
		r.answered()
	}
}

// changeNamespace follows the statements and cursors of SQL, which share their names with those of Parse and Bind.
func (r *replies) changeNamespace(run *run) {
	if run.prepared == nil && !run.traits.any(deallocates|changesCursor) {
		return
	}
	r.ledger.update(func() {
		switch {
		case run.prepared != nil:
			r.ledger.statements[run.prepared.name] = run.prepared
		case run.traits.any(changesCursor):
			if delete(r.ledger.portals, run.target); run.target == "all" {
				clear(r.ledger.portals)
			}
		case run.target != "":
			delete(r.ledger.statements, run.target)
		default:
			for name := range r.ledger.statements {
				if name != "" {
					delete(r.ledger.statements, name)
				}
			}
		}
	})
}

func (r *replies) readyForQuery(frame wire.Frame) error {
	if len(frame.Body()) != 1 {
		return wire.ErrMalformed
	}
	status, hidden := frame.Body()[0], r.request.hidden
	// Once a client learns that its DDL is committed, its other connections must know too.
	if ddl := r.request.ddl; status == 'I' && !hidden && ddl != r.ledger.sharedDDL.Load() && r.server.live.ReadCatalog(r.ctx) == nil {
		r.ledger.sharedDDL.Store(ddl)
	}
	r.request, r.active, r.muted = request{}, false, false
	if !hidden {
		r.releaseAdmission()
	}
	shown, end := r.ledger.ready(status)
	if !hidden {
		r.out.Buf = append(r.out.Buf, 'Z', 0, 0, 0, 5, shown)
	}
	if end {
		return errShutdown
	}
	return nil
}

func (r *replies) parameterDescription(frame wire.Frame) error {
	p := r.request.statement.plan()
	if p == nil || len(p.plan.Params) == 0 || !r.shown() {
		r.relay(frame)
		return nil
	}
	fields := wire.NewFields(frame.Body())
	if fields.Uint16() != len(p.plan.Params) {
		return fmt.Errorf("%w: wrong number of parameters", wire.ErrMalformed)
	}
	buf, at := wire.Begin(r.out.Buf, 't')
	buf = binary.BigEndian.AppendUint16(buf, uint16(len(p.plan.ParamTypes)))
	for _, shown := range p.plan.ParamTypes {
		if inferred := fields.Uint32(); shown == 0 {
			shown = inferred
		}
		buf = binary.BigEndian.AppendUint32(buf, shown)
	}
	r.out.Buf = wire.End(buf, at)
	return nil
}

// copyInResponse ends the session if no COPY was expected: nothing would be ready to seal its rows.
func (r *replies) copyInResponse(frame wire.Frame) error {
	if run := r.request.run; run == nil || !run.traits.any(copiesIn) {
		return fmt.Errorf("%w: unexpected COPY", wire.ErrMalformed)
	}
	r.relay(frame)
	r.ledger.update(func() { r.ledger.copying = true })
	return nil
}

// abandon records the statements whose outcome the end of the session has left unknown.
func (r *replies) abandon() {
	r.recordAhead()
	for _, run := range r.ledger.unansweredRuns() {
		_ = r.finish(run, &pgerr.Error{Code: "08006"})
	}
}
