package proxy

import (
	"bytes"
	"errors"
	"slices"

	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/wire"
	"pgseal/rewrite"
)

// query handles a simple Query, which always ends with one ReadyForQuery.
func (q *requests) query(frame wire.Frame) error {
	fields := wire.NewFields(frame.Body())
	sql := fields.Text()
	if err := fields.Err(); err != nil {
		return err
	}
	if q.ledger.look().open {
		// The server ignores a Query in a batch that has failed.
		if _, err := q.catchUp(); err != nil {
			return err
		}
	}
	defer q.endBatch()
	err := q.runMessage(frame, sql)
	if errors.Is(err, errAborted) {
		return q.sendMessage(request{kind: 'S'})
	}
	return err
}

func (q *requests) runMessage(frame wire.Frame, sql []byte) error {
	statements, err := q.scan(&q.lexer, sql)
	if err != nil {
		return q.refuseQuery(err, "", false)
	}
	if len(statements) > 1 && q.needsSteps(statements) {
		return q.runSteps(statements)
	}
	message, err := q.compose(statements, len(statements) == 1)
	if err != nil {
		return err
	}
	if message.repeated != nil {
		return q.sendPrepared(message.repeated, message.sql, message.first)
	}
	if len(statements) == 1 && q.isBulky(&statements[0], &message) {
		return q.sendBulky(&message)
	}
	if message.traits.any(controlsTransaction) {
		if err := q.beforeCommit(); err != nil {
			return err
		}
	}
	if message.reads && message.traits.any(mayWrite) && !q.ledger.look().inBlock() {
		return q.runGuarded(&message)
	}
	if !message.changed {
		err = q.forward(request{kind: 'Q', run: message.first}, frame)
	} else {
		err = q.sendComposed(&message, false)
	}
	if err == nil && message.traits.any(copiesIn) {
		return q.copyIn(message.last)
	}
	return err
}

// composed is a Query for the server. Its SQL is valid until the next compose.
type composed struct {
	sql         []byte
	repeated    *statement // if set, sql is its Bind message
	first, last *run
	traits      traits
	changed     bool // the SQL is not the client's
	reads       bool
}

func (c *composed) add(r *run) {
	if c.last == nil {
		c.first = r
	} else {
		c.last.next = r
	}
	c.last = r
}

// separate starts a further statement. The line break ends a trailing comment.
func (c *composed) separate() {
	if c.last != nil {
		c.sql = append(c.sql, "\n;"...)
	}
}

func (c *composed) addOwn(sql string, r *run) {
	c.separate()
	c.sql, c.changed = append(c.sql, sql...), true
	c.add(r)
}

// compose plans the statements of one Query. A refused one fails in its place, and those after it are not sent.
func (q *requests) compose(statements []lexer.Statement, mayRepeat bool) (composed, error) {
	message := composed{sql: q.sql[:0]}
	for i := range statements {
		st := &statements[i]
		before := message
		err := q.composeOne(&message, st, mayRepeat)
		if err == nil {
			continue
		}
		refusal, ok := errors.AsType[*pgerr.Error](err)
		if !ok {
			return message, err
		}
		// The server parses a whole message before it runs any of it.
		if message = before; i > 0 && refusal.Code == "42601" && q.checkSyntax(st) != nil {
			message = composed{sql: message.sql[:0]}
		} else if message.last != nil {
			message.last.next = nil
		}
		message.addOwn(failingSQL, &run{refusal: q.report(refusal, st.Redacted())})
		break
	}
	if cap(message.sql) <= keptScratch {
		q.sql = message.sql
	}
	return message, nil
}

func (q *requests) composeOne(message *composed, st *lexer.Statement, mayRepeat bool) error {
	t, target := classify(st)
	p, once, err := q.plan(st, t, target, nil)
	if err == nil {
		err = q.admit(p, t, target)
	}
	if err != nil {
		return err
	}
	if mayRepeat && p != nil && p.repeatable && !once {
		if message.repeated = q.repeated(st, p); message.repeated != nil {
			if message.sql, err = q.appendRepeatedBind(message.sql, st, message.repeated); err == nil {
				message.add(q.newRun(st.SQL, p, t, target))
			}
			return err
		}
	}
	var after []string
	if p != nil {
		for _, sql := range p.plan.Before {
			message.addOwn(sql, &run{hidden: true})
		}
		after = p.plan.After
	}
	message.separate()
	start := len(message.sql)
	if message.sql, err = q.render(message.sql, st, p); err != nil {
		return err
	}
	prepared, err := q.preparedBy(st, t, p, message.sql[start:], once)
	if err != nil {
		return err
	}
	t = p.refine(t | q.executedTraits(t, target))
	r := q.newRun(st.SQL, p, t, target)
	r.prepared, r.holdsTag = prepared, len(after) > 0
	message.add(r)
	message.traits |= r.traits
	message.changed = message.changed || p.rewrites()
	message.reads = message.reads || r.fallible()
	for i, sql := range after {
		message.addOwn(sql, &run{hidden: true, releasesTag: i == len(after)-1})
	}
	return nil
}

func (q *requests) sendComposed(message *composed, hidden bool) error {
	from := len(q.out.Buf)
	buf, at := wire.Begin(q.out.Buf, 'Q')
	q.out.Buf = wire.End(append(append(buf, message.sql...), 0), at)
	return q.send(request{kind: 'Q', hidden: hidden, run: message.first}, from)
}

func (q *requests) refuseQuery(err error, text string, hidden bool) error {
	refusal, ok := errors.AsType[*pgerr.Error](err)
	if !ok {
		return err
	}
	return q.sendMessage(request{kind: 'Q', hidden: hidden, run: &run{refusal: q.report(refusal, text)}}, failingSQL)
}

// runGuarded runs a write that returns sealed values inside a transaction of
// pgseal's own, so that a value which fails to open undoes the write.
func (q *requests) runGuarded(message *composed) error {
	at, err := q.catchUp()
	if err != nil {
		return err
	}
	if at.status != 'I' {
		return q.sendComposed(message, false)
	}
	message.last.holdsTag = true
	if err := errors.Join(q.beginOwn(), q.sendComposed(message, true)); err != nil {
		return err
	}
	return q.endSteps(true, at.errors)
}

func (q *requests) beginOwn() error {
	return q.sendMessage(request{kind: 'Q', hidden: true, run: &run{hidden: true}}, "BEGIN")
}

// endSteps ends pgseal's own transaction, if there is one, and gives the client its ReadyForQuery.
func (q *requests) endSteps(own bool, errorsBefore uint64) error {
	at, err := q.catchUp()
	if errors.Is(err, errAborted) && own {
		err = q.sendMessage(request{kind: 'S', hidden: true})
	}
	switch {
	case err != nil:
		return err
	case !own:
		return q.sendMessage(request{kind: 'S'})
	}
	q.view.observe(controlsTransaction)
	if at.errors != errorsBefore {
		return q.sendMessage(request{kind: 'Q', run: &run{hidden: true}}, "ROLLBACK")
	}
	return q.sendMessage(request{kind: 'Q', run: &run{hidden: true, releasesTag: true, commits: true}}, "COMMIT")
}

// needsSteps reports whether a statement of the message cannot be planned, or
// safely committed, until the server has answered the ones before it.
func (q *requests) needsSteps(statements []lexer.Statement) bool {
	var all traits
	involved := q.ownDDL() || q.view.usesTemporary
	for i := range statements {
		t, _ := classify(&statements[i])
		all |= t
		involved = involved || t.any(fetches) || q.concerns(&statements[i], q.state.Catalog)
	}
	return all.any(copiesIn) || involved && (all.any(sequencing) || q.state.Migrating())
}

// runSteps sends a message's statements one at a time. A transaction of
// pgseal's own stands in for the implicit one that would have held them.
func (q *requests) runSteps(statements []lexer.Statement) error {
	texts := make([][]byte, len(statements))
	for i := range statements {
		if err := q.checkSyntax(&statements[i]); err != nil {
			return q.refuseQuery(err, statements[i].Redacted(), false)
		}
		// A COPY reads further frames over this one.
		texts[i] = bytes.Clone(statements[i].SQL)
	}
	start, err := q.catchUp()
	if err != nil {
		return err
	}
	steps := stepper{q: q, readAs: *q.ledger.settings.Load()}
	for at := start; len(texts) > 0 && at.errors == start.errors; texts = texts[1:] {
		if err = steps.step(texts[0], at); err == nil {
			at, err = q.catchUp()
		}
		if errors.Is(err, errAborted) {
			break
		}
		if err != nil {
			return err
		}
		q.adoptLatest()
	}
	return q.endSteps(steps.own, start.errors)
}

type stepper struct {
	q      *requests
	readAs settings // those under which the server would have read the whole message
	own    bool     // pgseal's own transaction is open
}

func (s *stepper) step(text []byte, at position) error {
	q := s.q
	if now := q.ledger.settings.Load(); dependsOnSettings(text) && (now.Encoding != s.readAs.Encoding || now.standardStrings != s.readAs.standardStrings) {
		return q.refuseQuery(pgerr.Unsupported("session.strings", "this message changes how its own text is read").
			WithHint("Send the SET in a message of its own."), "", true)
	}
	statements := q.lexer.Scan(text, s.readAs.standardStrings)
	t, _ := classify(&statements[0])
	if t.any(controlsTransaction) && !t.any(beginsTransaction|endsTransaction) && (s.own || at.status == 'I') {
		return q.refuseQuery(pgerr.New("25P01", "savepoints can only be used in transaction blocks"), "", true)
	}
	if at.status == 'I' && !t.any(controlsTransaction) {
		if err := q.beginOwn(); err != nil {
			return err
		}
		s.own = true
	}
	message, err := q.compose(statements, false)
	if err != nil {
		return err
	}
	if t.any(controlsTransaction) && message.last.refusal == nil {
		message.last.inOwnTransaction, s.own = s.own, false
	}
	if err := q.sendComposed(&message, true); err != nil || !message.traits.any(copiesIn) {
		return err
	}
	return q.copyIn(message.last)
}

// checkSyntax remembers the shapes that parse in the plan cache.
func (q *requests) checkSyntax(st *lexer.Statement) error {
	key := slices.Concat([]byte{0, 0xff}, st.Shape)
	if !st.Broken && q.server.plans.get(q.state.Generation, key, st) != nil {
		return nil
	}
	if q.checkReadable(st) != nil {
		return nil // the statement's own turn decides
	}
	if err := rewrite.CheckSyntax(st); err != nil {
		return pgerr.From(err)
	}
	q.server.plans.put(q.state.Generation, key, parses)
	return nil
}
