package proxy

import (
	"bytes"
	"fmt"
	"slices"

	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/wire"
)

// maxPortals bounds the portals of one transaction.
const maxPortals = 100_000

func (q *requests) parse(frame wire.Frame) error {
	var message wire.Parse
	if err := message.Decode(frame.Body()); err != nil {
		return err
	}
	name := string(truncated(message.Name))
	refusedAs := ""
	if name != "" {
		refusedAs = ownName
		if err := q.claimName(name); err != nil {
			return q.refuseMessage(err, "", refusedAs)
		}
	}
	st, redacted, err := q.prepare(&q.lexer, name, bytes.Clone(message.SQL), message.ParamTypes)
	if err != nil {
		return q.refuseMessage(err, redacted, refusedAs)
	}
	r := request{kind: 'P', statement: st}
	if st.planned == nil {
		return q.forward(r, frame)
	}
	return q.sendParse(r, name, st.serverSQL, serverParamTypes(st.planned, st.paramTypes))
}

// claimName makes sure that a new statement cannot be confused with an old one of the same name.
func (q *requests) claimName(name string) error {
	old, err := q.knownStatement([]byte(name))
	switch {
	case err != nil:
		return err
	case old == nil:
		return q.checkStatementLimit()
	case old.unseen.Load():
		return q.sendTarget(request{kind: 'C', hidden: true, statement: old}, 'S', name)
	}
	return pgerr.New("42P05", "prepared statement %q already exists", name)
}

func (q *requests) bindPortal(frame wire.Frame) error {
	bind := &q.bind
	if err := bind.Decode(frame.Body()); err != nil {
		return err
	}
	st, err := q.currentStatement(bind.Statement)
	if err == nil {
		err = q.checkBind(bind, st)
	}
	if err != nil {
		known, _ := q.ledger.statement(truncated(bind.Statement))
		return q.refuseMessage(err, q.redactedText(known), ownName)
	}
	bound := &portal{name: string(truncated(bind.Portal)), statement: st, formats: keptFormats(bind.ResultFormats), batch: q.batch}
	if st != nil && st.traits.any(changesSettings) && slices.ContainsFunc(bind.Params, func(p []byte) bool { return bytes.EqualFold(p, []byte(purposeSetting)) }) {
		bound.traits = mayStatePurpose
	}
	bound.announce = q.knownDescription(bound)
	q.batchBound = true
	var displaced *portal
	if bound.name != "" {
		displaced, _ = q.ledger.portal([]byte(bound.name))
	}
	if err := q.sendBind(frame, bound); err != nil || displaced == nil {
		return err
	}
	// Only the server knows which of the two the name means now.
	_, err = q.catchUp()
	return err
}

// knownDescription returns the answer to a Describe that directly follows a
// Bind, as libpq's always does. The server fails a Bind whose columns have changed.
func (q *requests) knownDescription(bound *portal) (known *shape) {
	st := bound.statement
	if st.plan() == nil || bound.name != "" || st.traits.any(fetches|executes) {
		return nil
	}
	for next := range q.client.In.Buffered {
		if string(next) == "D\x00\x00\x00\x06P\x00" {
			known = st.shape.Load()
		}
		break
	}
	if known == nil || !bytes.Equal(known.formats, bound.formats) {
		return nil
	}
	return known
}

func (q *requests) sendBind(frame wire.Frame, bound *portal) error {
	r, bind, st := request{kind: 'B', portal: bound}, &q.bind, bound.statement
	p := st.plan()
	if p == nil || len(p.plan.Params) == 0 && !p.narrows {
		return q.forward(r, frame)
	}
	from := len(q.out.Buf)
	if p.narrows {
		bind.ResultFormats = q.serverFormats(bind.ResultFormats, p)
	}
	if len(p.plan.Params) == 0 {
		q.out.Buf = bind.Append(q.out.Buf)
		return q.send(r, from)
	}
	converted, err := q.appendBind(q.out.Buf, bind, p)
	if err != nil {
		return q.refuseMessage(err, p.text, ownName)
	}
	q.out.Buf = converted
	return q.send(r, from)
}

func (q *requests) checkBind(bind *wire.Bind, st *statement) error {
	if st == nil && len(bind.Params) > 0 {
		// Nothing says which of the values are secret.
		if len(bind.Statement) == 0 {
			return pgerr.New("26000", "unnamed prepared statement does not exist")
		}
		return pgerr.New("26000", "prepared statement %q does not exist", bind.Statement)
	}
	if len(bind.Portal) == 0 {
		return nil
	}
	if _, total := q.ledger.portal(nil); total >= maxPortals {
		return pgerr.New(pgerr.CodeLimit, "this transaction already has %d portals", maxPortals).
			WithRule("limit.portals").WithHint("Close the portals that are finished.")
	}
	return nil
}

func (q *requests) redactedText(st *statement) string {
	if st == nil {
		return ""
	}
	if statements := q.lexer.Scan(st.sql, q.ledger.settings.Load().standardStrings); len(statements) > 0 {
		return statements[0].Redacted()
	}
	return ""
}

var allBinary = []byte{0, 1}

// keptFormats copies result formats out of their frame; the usual ones need no copy.
func keptFormats(formats []byte) []byte {
	switch {
	case bytes.IndexByte(formats, 1) < 0:
		return nil
	case bytes.Equal(formats, allBinary):
		return allBinary
	}
	return bytes.Clone(formats)
}

func decodeTarget(frame wire.Frame) (target byte, name []byte, err error) {
	fields := wire.NewFields(frame.Body())
	kind, name := fields.Bytes(1), fields.Text()
	if fields.Err() != nil || kind[0] != 'S' && kind[0] != 'P' {
		return 0, nil, fmt.Errorf("%w: invalid %c message", wire.ErrMalformed, frame.Type())
	}
	return kind[0], truncated(name), nil
}

// portalNamed returns the bound portal, or a stand-in for a cursor.
func (q *requests) portalNamed(name []byte) (*portal, error) {
	p, _ := q.ledger.portal(name)
	if len(name) > 0 && (p == nil || q.view.namespaceStale) {
		// A Close or CLOSE that is still unanswered may fail.
		if _, err := q.catchUp(); err != nil {
			return nil, err
		}
		q.view.namespaceStale = false
		p, _ = q.ledger.portal(name)
	}
	if p != nil {
		return p, nil
	}
	return &portal{name: string(name)}, nil
}

func (q *requests) describe(frame wire.Frame) error {
	target, name, err := decodeTarget(frame)
	if err != nil {
		return err
	}
	if target == 'P' {
		p, err := q.portalNamed(name)
		if err != nil {
			return err
		}
		announced := p.announce != nil && !p.describing
		if p.describing = true; announced {
			return nil
		}
		return q.forward(request{kind: 'D', portal: p}, frame)
	}
	st, err := q.currentStatement(name)
	if err != nil {
		return q.refuseMessage(err, "", ownName)
	}
	if st != nil && st.batch == q.batch {
		st.describedInBatch = true
	}
	return q.forward(request{kind: 'D', statement: st}, frame)
}

func (q *requests) close(frame wire.Frame) error {
	target, name, err := decodeTarget(frame)
	if err != nil {
		return err
	}
	r := request{kind: 'C'}
	if target == 'P' {
		r.portal, _ = q.ledger.portal(name)
	} else if r.statement, err = q.knownStatement(name); err != nil {
		return err
	}
	return q.forward(r, frame)
}

func (q *requests) execute(frame wire.Frame) error {
	fields := wire.NewFields(frame.Body())
	name, _ := truncated(fields.Text()), fields.Uint32()
	if err := fields.Err(); err != nil {
		return err
	}
	p, err := q.portalNamed(name)
	if err != nil {
		return err
	}
	q.batchBound = true
	st := p.statement
	if st == nil {
		st = &statement{traits: fetches | mayWrite}
	}
	if err := q.beforeExecute(p, st); err != nil {
		return q.refuseMessage(err, st.planned.redacted(), ownName)
	}
	var before, after []string
	if st.planned != nil && !p.started {
		before, after = st.planned.plan.Before, st.planned.plan.After
	}
	p.started = true
	for _, sql := range before {
		if err := q.sendOwn(sql, nil, &run{}); err != nil {
			return err
		}
	}
	r := q.newRun(st.sql, st.planned, st.traits|p.traits, st.target)
	r.prepared, r.holdsTag = st.prepares, len(after) > 0
	if err := q.forward(request{kind: 'E', portal: p, run: r}, frame); err != nil {
		return err
	}
	for i, sql := range after {
		if err := q.sendOwn(sql, nil, &run{releasesTag: i == len(after)-1}); err != nil {
			return err
		}
	}
	if st.traits.any(copiesIn) {
		return q.copyIn(r)
	}
	return nil
}

func (q *requests) beforeExecute(p *portal, st *statement) error {
	if st.traits.any(controlsTransaction) {
		return q.beforeCommit()
	}
	if st.traits.any(copiesIn) {
		// A client that has had an error would never send the data.
		if err := q.beforeCommit(); err != nil {
			return err
		}
	}
	if st.planned != nil && !st.traits.any(takesNoSnapshot) || st.traits.any(fetches) {
		if err := q.settle(); err != nil {
			return err
		}
	}
	if err := q.admit(st.planned, st.traits, st.target); err != nil {
		return err
	}
	// No row is relayed before its columns are known. A statement's never
	// change, unless they are those of a cursor or of another statement.
	described := st.shape.Load() != nil || st.describedInBatch && st.batch == q.batch
	// A function may have opened a cursor under the name of a portal that has since ended.
	if p.name != "" && p.batch != q.batch {
		p.batch, p.describing, described = q.batch, false, false
	}
	if p.describing || described && !st.traits.any(fetches|executes) {
		return nil
	}
	p.describing = true
	return q.sendTarget(request{kind: 'D', hidden: true, portal: p}, 'P', p.name)
}
