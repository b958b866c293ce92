package proxy

import (
	"slices"

	"pgseal/internal/lexer"
	"pgseal/internal/live"
	"pgseal/internal/pgerr"
)

// migrationView is how the session's open transaction stands to the tables that apply rewrites.
type migrationView struct {
	transaction uint64
	locked      map[string]bool // relations that it has named, and so holds a lock on
	rewritten   map[string]bool // relations switched since it began
}

// in returns the view of the transaction that is open at a position.
func (m *migrationView) in(at position) *migrationView {
	if m.locked == nil || m.transaction != at.transactions {
		*m = migrationView{at.transactions, map[string]bool{}, map[string]bool{}}
	}
	return m
}

// noteSwitches records the switches between the session's state and next that its open transaction has missed.
func (q *requests) noteSwitches(next *live.State) {
	now := q.ledger.look()
	for name, generation := range next.Switched {
		if generation > q.state.Generation && (now.status != 'I' || now.open || now.syncs > 0) {
			q.migration.in(now.position).rewritten[name] = true
		}
	}
}

// followApply keeps a statement safe from the last step of apply on a relation that it names.
func (q *requests) followApply(st *lexer.Statement, t traits) error {
	if q.state.Migrating() {
		if err := q.waitForSwitch(st, t); err != nil {
			return err
		}
	}
	if len(q.migration.rewritten) == 0 || t.any(takesNoSnapshot) {
		return nil
	}
	return q.checkSnapshot(st)
}

// waitForSwitch holds the statement: planned before the switch and run after
// it, it would send plaintext. For the same reason it does not join a
// pipeline. A transaction that has used the relation goes on, since apply is
// waiting for its lock.
func (q *requests) waitForSwitch(st *lexer.Statement, t traits) error {
	if !slices.ContainsFunc(st.Names, q.state.Catalog.Concerns) {
		return nil
	}
	at, err := q.catchUp()
	if err != nil {
		return err
	}
	mayHoldLocks := (at.status == 'T' || at.status == 'I' && at.open) && !t.any(takesNoSnapshot)
	for q.enterLatest(); q.migration.in(at).namesUnlocked(st, q.state.Switching); q.enterLatest() {
		q.releaseAdmission()
		if mayHoldLocks {
			if err := q.readLocks(q.migration.in(at)); err != nil {
				return err
			}
			mayHoldLocks = false
			continue
		}
		select {
		case <-q.state.Replaced():
		case <-q.ctx.Done():
			return errSessionClosed
		}
	}
	if q.server.live.Lapsed() {
		return pgerr.New(pgerr.CodeUnavailable, "this proxy cannot tell how far pgseal apply has come").
			WithRule("key.lease").WithHint("It has lost touch with the database; pgseal's log has the cause. Try again.")
	}
	m := q.migration.in(at)
	for _, name := range st.Names {
		if q.state.Catalog.Concerns(name) && !m.rewritten[string(name)] {
			m.locked[string(name)] = true
		}
	}
	return nil
}

const locksQuery = `SELECT ` + nameList + ` FROM (SELECT relname FROM pg_catalog.pg_locks, pg_catalog.pg_class c
 WHERE pid OPERATOR(pg_catalog.=) pg_catalog.pg_backend_pid() AND relation OPERATOR(pg_catalog.=) c.oid) AS locked (name)`

// readLocks finds the relations that the transaction used before there was a switch to watch for, or used without naming them.
func (q *requests) readLocks(m *migrationView) error {
	held, err := q.askNames(locksQuery)
	for name := range held {
		m.locked[name] = m.locked[name] || !m.rewritten[name]
	}
	return err
}

// enterLatest adopts the latest state and counts the session in it, so that the
// proxy does not acknowledge a switch before the server has the statement.
func (q *requests) enterLatest() {
	for entered := false; !entered; entered = q.state == q.server.live.State() {
		q.adoptLatest()
		q.releaseAdmission()
		q.state.Enter()
		q.admission.Store(q.state)
	}
}

func (s *session) releaseAdmission() {
	if s.admission.Load() != nil {
		if state := s.admission.Swap(nil); state != nil {
			state.Leave()
		}
	}
}

func (m *migrationView) namesUnlocked(st *lexer.Statement, relations map[string]bool) bool {
	return slices.ContainsFunc(st.Names, func(name []byte) bool { return relations[string(name)] && !m.locked[string(name)] })
}

// checkSnapshot fails a transaction whose snapshot is older than a table's
// rewrite, because PostgreSQL would show it that table empty.
func (q *requests) checkSnapshot(st *lexer.Statement) error {
	at, err := q.catchUp()
	if m := q.migration.in(at); err != nil || !m.namesUnlocked(st, m.rewritten) {
		return err
	}
	row, err := q.ask("SHOW transaction_isolation", 1)
	if err != nil {
		return err
	}
	if level := string(row[0]); level == "repeatable read" || level == "serializable" {
		return pgerr.New("40001", "pgseal apply has rewritten a table since this transaction began").
			WithRule("apply.snapshot").WithHint("Retry the transaction.")
	}
	clear(q.migration.rewritten)
	return nil
}
