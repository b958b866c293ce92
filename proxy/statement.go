package proxy

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"pgseal/internal/access"
	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
)

// maxNameBytes is how much of a statement's or portal's name the server looks at.
const maxNameBytes = 63

// statement is a prepared statement, made by Parse or by SQL's PREPARE. The
// client's text is kept so that it can be planned again.
type statement struct {
	name       string
	sql        []byte
	paramTypes []uint32 // as the client declared them
	bySQL      bool     // sql is the whole PREPARE

	planned   *planned // of what EXECUTE or Bind runs; nil when untouched
	serverSQL []byte
	prepares  *statement // when sql is itself a PREPARE, sent by Parse
	traits    traits
	target    string

	// What the plan was made under.
	generation        uint64
	profile           access.Profile
	once              bool
	ddl               uint64
	batch, executions uint64
	describedInBatch  bool
	offServer         bool // the server does not have it, and it is to be prepared before its next use

	void      bool // its Parse failed; guarded by the ledger
	confirmed atomic.Bool
	// unseen marks a statement that the server has and the client believes skipped.
	unseen atomic.Bool
	shape  atomic.Pointer[shape]
	// signature identifies the columns that the client was promised.
	signature atomic.Uint64
}

// portal is a bound statement, or a cursor that the client executes by name.
type portal struct {
	name      string
	statement *statement // nil when pgseal does not know it
	formats   []byte     // of the results

	announce *shape // a description to send with BindComplete, in place of asking the server for it
	batch    uint64
	traits   traits // what its parameters add to the statement's

	describing, started bool   // the requests goroutine's
	shape               *shape // the replies goroutine's
}

func (st *statement) plan() *planned {
	if st == nil {
		return nil
	}
	return st.planned
}

func truncated(name []byte) []byte { return name[:min(len(name), maxNameBytes)] }

// prepare plans the text of a Parse message. On a refusal it returns the text for the audit log.
func (q *requests) prepare(with *lexer.Lexer, name string, sql []byte, paramTypes []uint32) (st *statement, redacted string, err error) {
	statements, err := q.scan(with, sql)
	if err != nil {
		return nil, "", err
	}
	st = &statement{name: name, sql: sql, serverSQL: sql, paramTypes: paramTypes}
	if len(statements) > 1 {
		return nil, statements[0].Redacted(), pgerr.New("42601", "cannot insert multiple commands into a prepared statement")
	}
	if len(statements) == 1 {
		if err := q.planStatement(st, &statements[0]); err != nil {
			return nil, statements[0].Redacted(), err
		}
	}
	q.stamp(st)
	return st, "", nil
}

func (q *requests) planStatement(st *statement, text *lexer.Statement) (err error) {
	st.traits, st.target = classify(text)
	if st.planned, st.once, err = q.plan(text, st.traits, st.target, st.paramTypes); err != nil {
		return err
	}
	if st.planned != nil && len(st.planned.plan.Params) > math.MaxUint16 {
		return pgerr.New(pgerr.CodeLimit, "the statement needs more than %d parameters once its values are sealed", math.MaxUint16).
			WithRule("limit.parameters").WithHint("Send fewer rows at once.")
	}
	if st.planned.rewrites() {
		if st.serverSQL, err = q.render(nil, text, st.planned); err != nil {
			return err
		}
	}
	st.traits = st.planned.refine(st.traits | q.executedTraits(st.traits, st.target))
	st.prepares, err = q.preparedBy(text, st.traits, st.planned, st.serverSQL, st.once)
	return err
}

func (q *requests) stamp(st *statement) {
	st.generation, st.profile, st.ddl = q.state.Generation, q.profile, q.view.ddl
	st.batch, st.executions = q.batch, q.executions
}

// executedTraits returns what the statement behind an EXECUTE does to the session.
func (q *requests) executedTraits(t traits, target string) traits {
	if !t.any(executes) {
		return 0
	}
	if st, _ := q.ledger.statement([]byte(target)); st != nil {
		return st.traits &^ (prepares | deallocates | changesCursor)
	}
	return 0
}

// preparedBy returns the statement that a PREPARE makes, or nil for other SQL.
func (q *requests) preparedBy(text *lexer.Statement, t traits, p *planned, serverSQL []byte, once bool) (*statement, error) {
	if !t.any(prepares) || p == nil || p.plan.Prepare == nil {
		return nil, nil
	}
	if err := q.checkStatementLimit(); err != nil {
		return nil, err
	}
	st := &statement{
		name: p.plan.Prepare.Name, sql: bytes.Clone(text.SQL), bySQL: true, traits: t&^prepares | mayWrite,
		planned: newPlanned(p.plan.Prepare.Plan, p.text, q.profile.Grants), serverSQL: bytes.Clone(serverSQL), once: once,
	}
	st.confirmed.Store(true)
	q.stamp(st)
	return st, nil
}

func (q *requests) checkStatementLimit() error {
	limit := q.state.Config.Limits.PreparedStatements
	if _, total := q.ledger.statement(nil); total < limit {
		return nil
	}
	return pgerr.New(pgerr.CodeLimit, "this connection already has %d prepared statements", limit).
		WithRule("limit.prepared_statements").WithHint("Close some, or raise limits.prepared_statements.")
}

// knownStatement returns the statement that the server has under a name, or
// nil. Where an unanswered message could change that, it waits.
func (q *requests) knownStatement(name []byte) (*statement, error) {
	if err := q.settleNamespace(); err != nil {
		return nil, err
	}
	st, _ := q.ledger.statement(truncated(name))
	if st != nil && st.batch != q.batch && !st.confirmed.Load() {
		if _, err := q.catchUp(); err != nil {
			return nil, err
		}
		st, _ = q.ledger.statement(truncated(name))
	}
	return st, nil
}

// currentStatement is knownStatement, planned again if anything that it depends on has changed.
func (q *requests) currentStatement(name []byte) (*statement, error) {
	st, err := q.knownStatement(name)
	if st == nil {
		return nil, err
	}
	if st.planned != nil && !st.traits.any(takesNoSnapshot) {
		if err := q.settle(); err != nil {
			return nil, err
		}
	}
	justMade := st.batch == q.batch && st.executions == q.executions
	switch {
	case st.offServer, st.generation != q.state.Generation, st.planned != nil && st.profile != q.profile:
	case !justMade && (st.once || st.ddl != q.view.ddl) && !st.traits.any(takesNoSnapshot):
	default:
		return st, nil
	}
	return q.replan(st)
}

// replan replaces old, on the server too if its SQL comes out different.
func (q *requests) replan(old *statement) (*statement, error) {
	if q.replanning[old] {
		return nil, pgerr.New(pgerr.CodeTooDeep, "prepared statement %q executes itself", old.name).WithRule("limit.depth")
	}
	q.replanning[old] = true
	defer delete(q.replanning, old)
	if !old.confirmed.Load() {
		if _, err := q.catchUp(); err != nil {
			return nil, err
		}
	}
	// The session's own lexer may hold the EXECUTE that needs this statement.
	fresh, _, err := q.prepare(new(lexer.Lexer), old.name, old.sql, old.paramTypes)
	if err != nil {
		return nil, err
	}
	if old.bySQL {
		if fresh = fresh.prepares; fresh == nil {
			return nil, errResultChanged
		}
	}
	fresh.confirmed.Store(true)
	fresh.signature.Store(old.signature.Load())
	types := serverParamTypes(fresh.planned, fresh.paramTypes)
	if old.offServer || !bytes.Equal(fresh.serverSQL, old.serverSQL) || !slices.Equal(types, serverParamTypes(old.planned, old.paramTypes)) {
		old.offServer = true
		if err := q.aside(func() error { return q.prepareAgain(fresh, types) }); err != nil {
			return nil, err
		}
		if described := fresh.shape.Load(); described == nil || described.signature != fresh.signature.Load() {
			return nil, errResultChanged
		}
	}
	q.ledger.update(func() { q.ledger.statements[fresh.name] = fresh })
	return fresh, nil
}

func (q *requests) prepareAgain(st *statement, types []uint32) error {
	err := q.sendTarget(request{kind: 'C', hidden: true}, 'S', st.name)
	if st.bySQL {
		err = errors.Join(err, q.sendOwn(string(st.serverSQL), nil, &run{}))
	} else {
		err = errors.Join(err, q.sendParse(request{hidden: true}, st.name, st.serverSQL, types))
	}
	return errors.Join(err, q.sendTarget(request{kind: 'D', hidden: true, statement: st}, 'S', st.name))
}
