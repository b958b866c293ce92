package keyops

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

// move takes indexes, views and functions from one member of the type to the other.
type move struct{ from, to string }

var (
	toNextHash = move{"hash", "next_hash"}
	toHash     = move{"next_hash", "hash"}
)

// marker stands for the member while a definition is read.
const marker = "pgseal_member_in_rotation"

// dependent is something other than an index whose definition uses the member.
type dependent struct {
	Kind        string // view, function, text (a function with its body in a string), or other
	OID         uint32
	Description string
	Obstacle    string
}

func obstaclesOf(dependents []dependent) (obstacles []string) {
	for _, d := range dependents {
		if d.Obstacle != "" {
			obstacles = append(obstacles, d.Description+": "+d.Obstacle)
		}
	}
	return obstacles
}

// usersOfMember is the rows of pg_depend for member $2 of type $1.
const usersOfMember = `
	SELECT DISTINCT d.classid, d.objid
	FROM pg_type t
	JOIN pg_attribute a ON a.attrelid = t.typrelid AND a.attname = $2
	JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = a.attrelid AND d.refobjsubid = a.attnum
	WHERE t.oid = $1`

const findDependents = `
	SELECT kind, oid, description, CASE
		WHEN kind = 'other' THEN 'it compares sealed values and cannot be changed in place; drop it for the time of the rotation'
		WHEN temporary THEN 'it is temporary, and belongs to another session'
		WHEN NOT pg_has_role(owner, 'USAGE') THEN 'this login does not own it'
		ELSE '' END
	FROM (
		SELECT CASE WHEN v.relkind = 'v' THEN 'view' WHEN p.prosqlbody IS NOT NULL THEN 'function' ELSE 'other' END AS kind,
			coalesce(v.oid, d.objid) AS oid, coalesce(v.relowner, p.proowner) AS owner,
			pg_is_other_temp_schema(coalesce(v.relnamespace, p.pronamespace)) AS temporary,
			coalesce(pg_describe_object('pg_class'::regclass, v.oid, 0), pg_describe_object(d.classid, d.objid, 0)) AS description
		FROM (` + usersOfMember + `) d
		LEFT JOIN pg_rewrite w ON d.classid = 'pg_rewrite'::regclass AND w.oid = d.objid AND w.ev_type = '1'
		LEFT JOIN pg_class v ON v.oid = w.ev_class
		LEFT JOIN pg_proc p ON d.classid = 'pg_proc'::regclass AND p.oid = d.objid
		LEFT JOIN pg_constraint k ON d.classid = 'pg_constraint'::regclass AND k.oid = d.objid
		LEFT JOIN pg_index i ON d.classid = 'pg_class'::regclass AND i.indexrelid = d.objid
		WHERE NOT coalesce(starts_with(k.conname, '` + fencePrefix + `'), false) AND (i.indexrelid IS NULL OR i.indisexclusion)
	) dependent WHERE description IS NOT NULL ORDER BY oid`

// The server records no dependency for a body that is a string.
const findByText = `
	SELECT 'text', p.oid, pg_describe_object('pg_proc'::regclass, p.oid, 0), ''
	FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
	WHERE p.oid >= 16384 AND (l.lanname = 'sql') = $2 AND p.prosrc ~* ('\)\s*\.\s*"?' || $1 || '\M')
		AND NOT pg_is_other_temp_schema(p.pronamespace)
		AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
	ORDER BY p.oid`

func (r *rotation) dependents(ctx context.Context, m move) (list []dependent, err error) {
	err = r.sweeper.Transact(ctx, "the views and functions that use "+r.typ.Name, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, findDependents, r.typ.OID, m.from)
		if list, err = pgx.CollectRows(rows, pgx.RowToStructByPos[dependent]); err != nil {
			return err
		}
		rows, _ = tx.Query(ctx, findByText, m.from, true)
		candidates, err := pgx.CollectRows(rows, pgx.RowToStructByPos[dependent])
		if err != nil {
			return err
		}
		for _, d := range candidates {
			sql, err := r.movedText(ctx, tx, d, m)
			if server, ok := errors.AsType[*pgconn.PgError](err); ok && !sweep.HasCode(err, "55P03", "40P01") {
				d.Obstacle = "it may compare sealed values, but cannot be checked: " + server.Message
			} else if err != nil {
				return err
			}
			if sql != "" || d.Obstacle != "" {
				list = append(list, d)
			}
		}
		return nil
	})
	return list, err
}

func (r *rotation) noteOpaqueRoutines(ctx context.Context) error {
	return r.sweeper.Transact(ctx, "pg_proc", func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, findByText, toNextHash.from, false)
		routines, err := pgx.CollectRows(rows, pgx.RowToStructByPos[dependent])
		for _, d := range routines {
			r.note("warning: %s reads a member named hash, and is not in SQL; if that is of %s, it will be wrong during phase %d",
				d.Description, r.entry.Name, keyring.ReplaceHash)
		}
		return err
	})
}

// carry moves all that uses one member to the other, which proxies search by already.
func (r *rotation) carry(ctx context.Context, m move) error {
	if err := r.buildTwins(ctx, m); err != nil { // for indexes made since the last phase
		return err
	}
	dependents, err := r.dependents(ctx, m)
	if err := errors.Join(err, blocked("go on", obstaclesOf(dependents))); err != nil {
		return err
	}
	for _, d := range dependents {
		err := r.sweeper.Transact(ctx, d.Description, func(tx pgx.Tx) error {
			sql, err := r.moved(ctx, tx, d, m)
			if err == nil && sql != "" {
				_, err = tx.Exec(ctx, sql)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if len(dependents) > 0 { // a function's ON CONFLICT may still be running on the old index
		if err := r.outwait(ctx); err != nil {
			return err
		}
	}
	return r.swapTwins(ctx, m)
}

// moved returns the statement that redefines a view or function, or "" if there is no need.
func (r *rotation) moved(ctx context.Context, tx pgx.Tx, d dependent, m move) (string, error) {
	if d.Kind == "text" {
		return r.movedText(ctx, tx, d, m)
	}
	query := `SELECT coalesce(pg_get_functiondef($1), '')`
	if d.Kind == "view" {
		query = `SELECT coalesce(min(format('CREATE OR REPLACE VIEW %s %s AS %s', oid::regclass,
			'WITH (' || array_to_string(reloptions, ', ') || ')', pg_get_viewdef(oid))), '') FROM pg_class WHERE oid = $1`
	}
	var sql string
	err := r.marked(ctx, tx, m, func() error { return tx.QueryRow(ctx, query, d.OID).Scan(&sql) })
	return strings.ReplaceAll(sql, marker, m.to), err
}

// marked renames the member for the time of read, and undoes that. In the
// definitions that the server prints meanwhile, the marker is exactly where
// this type's member is used, and not another type's of the same name.
func (r *rotation) marked(ctx context.Context, tx pgx.Tx, m move, read func() error) error {
	// Names are then printed in full, and the same for every login.
	if _, err := tx.Exec(ctx, `SET LOCAL search_path = pg_catalog; SET LOCAL quote_all_identifiers = off`); err != nil {
		return err
	}
	return undone(ctx, tx, func() error {
		if _, err := tx.Exec(ctx, fmt.Sprintf(`ALTER TYPE %s RENAME ATTRIBUTE %s TO %s`, r.typ.Name, m.from, marker)); err != nil {
			return err
		}
		return read()
	})
}

func undone(ctx context.Context, tx pgx.Tx, work func() error) error {
	savepoint, err := tx.Begin(ctx)
	if err != nil {
		return err
	}
	return errors.Join(work(), savepoint.Rollback(ctx))
}

// movedText handles a body that is a string. It misspells each use of the
// member in turn, and the server's complaint names the type that it belongs to.
func (r *rotation) movedText(ctx context.Context, tx pgx.Tx, d dependent, m move) (string, error) {
	var sql, typeName string
	err := tx.QueryRow(ctx, `
		SELECT pg_get_functiondef(oid), format_type($2, NULL) FROM pg_proc,
			set_config('search_path', concat_ws(', ', pronamespace::regnamespace, nullif((SELECT reset_val FROM pg_settings WHERE name = 'search_path'), '')), true),
			set_config('check_function_bodies', 'on', true) AS checked
		WHERE oid = $1`, d.OID, r.typ.OID).Scan(&sql, &typeName)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	uses := regexp.MustCompile(`\)\s*\.\s*("`+m.from+`"|(?i:`+m.from+`)\b)`).FindAllStringSubmatchIndex(sql, -1)
	changed := false
	for _, use := range slices.Backward(uses) {
		before, after := sql[:use[2]], sql[use[3]:]
		err := undone(ctx, tx, func() error {
			_, err := tx.Exec(ctx, before+marker+after)
			return err
		})
		server, ok := errors.AsType[*pgconn.PgError](err)
		switch {
		case err == nil: // in a string or a comment
		case !ok || !strings.Contains(server.Message, marker):
			return "", err
		case strings.Contains(server.Message, typeName):
			sql, changed = before+m.to+after, true
		}
	}
	if !changed {
		return "", nil
	}
	return sql, nil
}
