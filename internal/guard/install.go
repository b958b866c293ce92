package guard

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// TriggerName is the name of the event trigger.
const TriggerName = "pgseal_guard"

// Suspend turns the event trigger off until the transaction ends. It works
// only for a login that owns the keyring, and is harmless without the trigger.
const Suspend = "SET LOCAL pgseal.guard = 'off'"

var (
	//go:embed findings.sql
	findingsTemplate string
	//go:embed block.sql
	blockTemplate string
)

// Install makes or updates the event trigger that applies the rules to DDL
// that does not pass the proxy. It needs the pgseal schema. It reports false,
// and changes nothing, when the login may not make event triggers.
//
// Columns that break a rule already are recorded, so that they can still be altered.
func Install(ctx context.Context, pool *pgxpool.Pool, cfg *config.File) (installed bool, err error) {
	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return install(ctx, tx, cfg) })
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == pgerr.CodeDenied {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("install the guard's event trigger: %w", err)
	}
	return true, nil
}

func install(ctx context.Context, tx pgx.Tx, cfg *config.File) error {
	// The trigger comes first, around an empty function, so that a login without
	// the right finds out before the catalog is searched. The function is made
	// anew because every role's DDL runs it: an earlier owner must not keep it.
	if _, err := tx.Exec(ctx, `
		SET LOCAL search_path = pg_catalog, pg_temp;
		SET LOCAL jit = off;
		SELECT pg_advisory_xact_lock(hashtext('pgseal.guard_ddl'));
		DROP EVENT TRIGGER IF EXISTS pgseal_guard;
		DROP FUNCTION IF EXISTS pgseal.guard_ddl();
		CREATE FUNCTION pgseal.guard_ddl() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN END';
		CREATE EVENT TRIGGER pgseal_guard ON ddl_command_end WHEN TAG IN (
			'CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO', 'ALTER TABLE', 'CREATE SCHEMA', 'CREATE TYPE', 'ALTER TYPE',
			'CREATE MATERIALIZED VIEW', 'ALTER MATERIALIZED VIEW',
			'CREATE FOREIGN TABLE', 'ALTER FOREIGN TABLE', 'IMPORT FOREIGN SCHEMA'
		) EXECUTE FUNCTION pgseal.guard_ddl()`); err != nil {
		return err
	}
	s := newSettings(cfg)
	if err := tx.QueryRow(ctx, existingQuery(), s).Scan(&s.Existing); err != nil {
		return err
	}
	body, err := block(s, triggerPrologue, commandColumns)
	if err != nil {
		return err
	}
	_, err = tx.Exec(ctx, `CREATE OR REPLACE FUNCTION pgseal.guard_ddl() RETURNS event_trigger LANGUAGE plpgsql
		SET search_path = pg_catalog, pg_temp SET jit = off AS `+quote(body))
	return err
}

// ImportCheck returns a PL/pgSQL block that raises the denial for any column of
// the foreign tables that its transaction has just made in a schema.
func (r *Rules) ImportCheck(schema string) (string, error) {
	return block(newSettings(r.cfg), "", `SELECT a.attrelid, a.attnum FROM pg_attribute a
		JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind = 'f' AND age(a.xmin) <= 0 AND n.nspname = `+quote(schema))
}

// block fills in block.sql. It runs with the rights of whoever runs the DDL and reads
// only the system catalogs. Its settings are a constant, so no table's owner can steer it.
func block(s *settings, prologue, judged string) (string, error) {
	encoded, err := json.Marshal(s)
	parts := strings.NewReplacer("SETTINGS", quote(string(encoded)), "PROLOGUE", prologue, "JUDGED", judged, "FINDINGS", findingsSQL())
	return parts.Replace(blockTemplate), err
}

const triggerPrologue = `
	-- Whoever owns the keyring can undo any sealing anyway.
	IF current_setting('pgseal.guard', true) = 'off' AND EXISTS (
		SELECT FROM pg_class WHERE relname = 'keys' AND relnamespace = to_regnamespace('pgseal')
			AND pg_has_role(session_user, relowner, 'MEMBER')
	) THEN
		RETURN;
	END IF;
	IF tg_tag LIKE 'ALTER %' THEN
		existing := config->'Existing';
	END IF;`

// commandColumns are the columns that this transaction wrote, in the relations that this command names.
const commandColumns = `
	SELECT DISTINCT a.attrelid, a.attnum
	FROM pg_event_trigger_ddl_commands() command
	LEFT JOIN pg_type t ON command.classid = 'pg_type'::regclass AND t.oid = command.objid
	JOIN pg_attribute a ON a.attrelid = coalesce(t.typrelid, command.objid)
	WHERE command.classid IN ('pg_class'::regclass, 'pg_type'::regclass) AND age(a.xmin) <= 0
		AND NOT command.in_extension AND command.command_tag ~ '^(CREATE|ALTER|SELECT|IMPORT) '`

func existingQuery() string {
	return `WITH settings (s) AS (SELECT $1::jsonb), judged AS (SELECT attrelid, attnum FROM pg_attribute), ` +
		findingsSQL() + ` SELECT coalesce(jsonb_object_agg(identity, rule), '{}') FROM findings`
}

// settings are the rules as the SQL reads them.
type settings struct {
	Forbidden, Doubtful, Sensitive, Patterns, BareNumber string

	ExemptTypes, Mapped, Strict, Plain []string

	Siblings     map[string][]string // by schema.table
	Allow        map[string]time.Time
	Existing     map[string]string // the rule, by schema.table.column.number
	Explanations map[string]explanation
}

func newSettings(cfg *config.File) *settings {
	// PostgreSQL's substring returns the first group.
	whole := func(expr string) string { return "(" + expr + ")" }
	s := &settings{
		Forbidden:    whole(forbiddenNames.String() + "|" + onlyDoubtful.String()),
		Doubtful:     whole(doubtfulNames.String()),
		Sensitive:    whole(sensitiveNames.String()),
		Patterns:     whole(phrases(cfg.Guard.Patterns...).String()),
		BareNumber:   bareNumber.String(),
		ExemptTypes:  exemptTypes,
		Siblings:     map[string][]string{},
		Allow:        map[string]time.Time{},
		Explanations: map[string]explanation{},
	}
	for _, c := range cfg.Columns {
		table := c.Schema + "." + c.Table
		s.Mapped = append(s.Mapped, table+"."+c.Column)
		s.Siblings[table] = append(s.Siblings[table], c.Column)
	}
	for _, table := range cfg.Guard.Strict {
		s.Strict = append(s.Strict, unquoted(table))
	}
	for _, column := range cfg.Guard.Plain {
		s.Plain = append(s.Plain, unquoted(column))
	}
	for _, e := range cfg.Guard.Allow {
		if column := unquoted(e.Column); e.Expires.After(s.Allow[column]) {
			s.Allow[column] = e.Expires
		}
	}
	verbs := strings.NewReplacer("%[1]s", "%1$s", "%[2]s", "%2$s")
	for rule, text := range explanations {
		s.Explanations[rule] = explanation{verbs.Replace(text.Message), verbs.Replace(text.Hint)}
	}
	return s
}

var wordsCall = regexp.MustCompile(`WORDS\([^()]*\)`)

// findingsSQL writes out each WORDS(x). A helper function would need rights on the pgseal schema.
func findingsSQL() string {
	return wordsCall.ReplaceAllStringFunc(findingsTemplate, func(call string) string {
		expr := strings.TrimPrefix(call, "WORDS")
		for _, wordBreak := range wordBreaks {
			expr = fmt.Sprintf("regexp_replace(%s, %s, %s, 'g')", expr, quote(wordBreak.String()), quote(`\1_\2`))
		}
		return fmt.Sprintf("regexp_replace('_' || translate(%s, %s, %s) || '_', %s, '_', 'g')",
			expr, quote(foldFrom), quote(foldTo), quote(separators.String()))
	})
}

// quote writes a string constant that reads the same under any standard_conforming_strings.
func quote(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(text) + "'"
}
