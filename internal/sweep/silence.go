package sweep

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// What this file switches off is switched on again before the transaction
// commits. No other session ever sees it off, and a kill leaves it on.

// hooks lists the enabled triggers and rules that an UPDATE runs.
const hooks = `
	SELECT tgrelid AS relation, 'TRIGGER ' || quote_ident(tgname) AS name, tgenabled::text AS enabled
	FROM pg_trigger WHERE NOT tgisinternal AND tgtype & 16 <> 0 AND tgenabled <> 'D'
	UNION ALL
	SELECT tgrelid, 'TRIGGER ' || quote_ident(tgname), tgenabled::text -- PostgreSQL 14 calls a partition's clones internal
	FROM pg_trigger t WHERE tgisinternal AND tgtype & 16 <> 0 AND tgenabled <> 'D' AND tgparentid <> 0
		AND NOT EXISTS (SELECT FROM pg_constraint WHERE oid = t.tgconstraint AND contype <> 't')
	UNION ALL
	SELECT ev_class, 'RULE ' || quote_ident(rulename), ev_enabled::text
	FROM pg_rewrite WHERE ev_type = '2' AND ev_enabled <> 'D'`

// unfilter lifts row-level security, and returns the statements that restore it.
func unfilter(ctx context.Context, tx pgx.Tx, c Column) (restore []string, err error) {
	if c.Filtered { // for an owner, only because it is forced
		if err := Claim(ctx, tx, c.Table); err != nil {
			return nil, err
		}
		var forced bool
		if err := tx.QueryRow(ctx, `SELECT relforcerowsecurity FROM pg_class WHERE oid = $1`, c.Relation).Scan(&forced); err != nil {
			return nil, err
		}
		if forced {
			restore = []string{`ALTER TABLE ONLY ` + c.Table + ` FORCE ROW LEVEL SECURITY`}
			if _, err := tx.Exec(ctx, `ALTER TABLE ONLY `+c.Table+` NO FORCE ROW LEVEL SECURITY`); err != nil {
				return nil, err
			}
		}
	}
	// Should a policy still apply, the server now fails the query rather than hide a row.
	_, err = tx.Exec(ctx, `SET LOCAL row_security = off`)
	return restore, err
}

const asReplica = `SET LOCAL session_replication_role = replica`

// mayReplicate reports whether the login can silence triggers without a lock.
// Hosted servers grant that in ways of their own, so only trying can tell.
func (s *Sweeper) mayReplicate(ctx context.Context) (bool, error) {
	err := pgx.BeginFunc(ctx, s.Pool, func(tx pgx.Tx) error { return execAll(ctx, tx, []string{asReplica}) })
	if HasCode(err, "42501") {
		return false, nil
	}
	return err == nil, err
}

// Caveats describes how rewriting a column will be felt, beyond row locks.
func (s *Sweeper) Caveats(ctx context.Context, c Column) (caveats []string, err error) {
	if !c.HasRows() {
		return nil, nil
	}
	if c.Materialized() {
		return []string{fmt.Sprintf("%s is refreshed if it holds values to change", c.Table)}, nil
	}
	if c.Filtered {
		caveats = append(caveats, fmt.Sprintf("%s forces row-level security, so each batch and count locks it; a login with BYPASSRLS would not", c.Table))
	}
	if !c.Hooked {
		return caveats, nil
	}
	replicate, err := s.mayReplicate(ctx)
	switch {
	case err != nil || replicate:
	case c.Owned:
		caveats = append(caveats, fmt.Sprintf("each batch holds up writers of %s, to keep its triggers from firing; a login that may set session_replication_role would not", c.Table))
	default:
		caveats = append(caveats, fmt.Sprintf("the UPDATE triggers and rules of %s will fire, because this login does not own it", c.Table))
	}
	return caveats, err
}

// silence keeps triggers and rules from running, as far as the login can, and
// returns the statements that restore them.
func silence(ctx context.Context, tx pgx.Tx, c Column, replicate bool) (restore []string, err error) {
	if !c.Hooked {
		return nil, nil
	}
	var disable []string
	firing := "O"
	if replicate {
		disable, firing = []string{asReplica}, "R"
	}
	if c.Owned {
		if err := Claim(ctx, tx, c.Table); err != nil {
			return nil, err
		}
		var name, enabled string
		rows, _ := tx.Query(ctx, `SELECT name, enabled FROM (`+hooks+`) h WHERE relation = $1 AND enabled IN ('A', $2)`, c.Relation, firing)
		_, err = pgx.ForEachRow(rows, []any{&name, &enabled}, func() error {
			mode := map[string]string{"A": "ALWAYS ", "R": "REPLICA "}[enabled]
			disable = append(disable, `ALTER TABLE ONLY `+c.Table+` DISABLE `+name)
			// A table with checks pending cannot be altered.
			restore = append(restore, `SET CONSTRAINTS ALL IMMEDIATE; ALTER TABLE ONLY `+c.Table+` ENABLE `+mode+name)
			return nil
		})
	}
	return restore, errors.Join(err, execAll(ctx, tx, disable))
}
