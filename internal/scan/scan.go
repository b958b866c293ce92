// Package scan finds columns that look sensitive and are not sealed, and writes a starter map for them.
package scan

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/guard"
	"pgseal/internal/pgerr"
)

// Report is the result of a scan. It holds no value. Its JSON form is the output of `pgseal scan --json`.
type Report struct {
	Findings []Finding `json:"findings"`
	// Unsampled lists the tables whose rows the login may not read, or not all.
	Unsampled []string `json:"unsampled"`
}

// Finding is a column that looks sensitive.
type Finding struct {
	Column  string `json:"column"`
	Type    string `json:"type"`
	Reason  string `json:"reason"`
	Rule    string `json:"rule,omitempty"` // of the guard, if the name breaks one
	Kind    Kind   `json:"kind,omitempty"` // of the values, if they were recognised
	Matches int    `json:"matches"`
	Sampled int    `json:"sampled"`

	source   column
	term     string
	embedded bool // the values were found inside longer text
}

type column struct {
	Schema, Table, Name string
	Owner               string
	Type, BaseName      string // as format_type, and pg_type.typname of a domain's base or an array's element
	Sealed, Indexed     bool
	Materialized        bool
	Hidden              bool // row-level security applies
	Rows                float64
}

const columnsQuery = `
SELECT n.nspname, c.relname, a.attname, pg_get_userbyid(c.relowner), format_type(a.atttypid, a.atttypmod), b.typname,
	b.typnamespace = to_regnamespace('pgseal') IS TRUE,
	EXISTS (SELECT FROM pg_index i JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = i.indexrelid
		WHERE i.indrelid = c.oid AND (a.attnum = ANY (i.indkey) OR d.refobjid = c.oid AND d.refobjsubid = a.attnum)),
	c.relkind = 'm', row_security_active(c.oid),
	coalesce((SELECT sum(greatest(p.reltuples, 0)) FROM pg_partition_tree(c.oid) t JOIN pg_class p ON p.oid = t.relid WHERE t.isleaf), c.reltuples)::float8
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attinhcount = 0
JOIN pg_type t ON t.oid = a.atttypid
JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype WHEN t.typcategory = 'A' AND t.typelem <> 0 THEN t.typelem ELSE t.oid END
WHERE c.relkind IN ('r', 'p', 'm') AND c.relispopulated AND n.nspname !~ '^(pg_|information_schema$|pgseal$)'
	AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
ORDER BY 1, 2, a.attnum`

// sampledTypes can hold a recognisable value.
var sampledTypes = []string{"text", "varchar", "bpchar", "citext", "json", "jsonb", "xml", "int8", "numeric"}

// Run judges every table's columns by name, and by up to so many of its rows.
func Run(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, rows int) (*Report, error) {
	var columns []column
	err := readOnly(ctx, pool, func(tx pgx.Tx) (err error) {
		result, _ := tx.Query(ctx, columnsQuery)
		columns, err = pgx.CollectRows(result, pgx.RowToStructByPos[column])
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("listing the columns: %w", err)
	}
	s := scanner{pool: pool, cfg: cfg, rules: guard.New(cfg), rows: rows, report: &Report{Findings: []Finding{}, Unsampled: []string{}}}
	for len(columns) > 0 {
		first := columns[0]
		n := slices.IndexFunc(columns, func(c column) bool { return c.Schema != first.Schema || c.Table != first.Table })
		if n < 0 {
			n = len(columns)
		}
		if err := s.table(ctx, columns[:n]); err != nil {
			return nil, fmt.Errorf("sampling %s.%s: %w", first.Schema, first.Table, err)
		}
		columns = columns[n:]
	}
	return s.report, nil
}

func readOnly(ctx context.Context, pool *pgxpool.Pool, read func(pgx.Tx) error) error {
	return pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off"); err != nil {
			return err
		}
		return read(tx)
	})
}

type scanner struct {
	pool   *pgxpool.Pool
	cfg    *config.File
	rules  *guard.Rules
	rows   int
	report *Report
}

func (s *scanner) table(ctx context.Context, columns []column) error {
	samples, err := s.sample(ctx, columns)
	pgErr, fromServer := errors.AsType[*pgconn.PgError](err)
	if denied := fromServer && pgErr.Code == pgerr.CodeDenied; denied || columns[0].Hidden {
		s.report.Unsampled = append(s.report.Unsampled, columns[0].Schema+"."+columns[0].Table)
		if denied {
			err = nil
		}
	}
	for _, c := range columns {
		if f, found := s.judge(c, samples[c.Name]); found {
			s.report.Findings = append(s.report.Findings, f)
		}
	}
	return err
}

// sample returns each column's distinct values, from blocks all over the table.
func (s *scanner) sample(ctx context.Context, columns []column) (map[string][]string, error) {
	var names, selected []string
	for _, c := range columns {
		if slices.Contains(sampledTypes, c.BaseName) {
			names, selected = append(names, c.Name), append(selected, "left("+pgx.Identifier{c.Name}.Sanitize()+"::text, 4000)")
		}
	}
	if len(names) == 0 || s.rows == 0 {
		return nil, nil
	}
	percent := min(100, 100*float64(s.rows)/max(columns[0].Rows, 1))
	sql := fmt.Sprintf("SELECT ARRAY[%s] FROM %s TABLESAMPLE SYSTEM ($1) REPEATABLE (0) LIMIT $2",
		strings.Join(selected, ", "), pgx.Identifier{columns[0].Schema, columns[0].Table}.Sanitize())
	var rows [][]*string
	err := readOnly(ctx, s.pool, func(tx pgx.Tx) (err error) {
		// A stale row count can leave the sample empty.
		for _, share := range []float64{percent, 100} {
			result, _ := tx.Query(ctx, sql, share, s.rows)
			if rows, err = pgx.CollectRows(result, pgx.RowTo[[]*string]); err != nil || share == 100 || 2*len(rows) >= s.rows {
				break
			}
		}
		return err
	})
	samples := map[string][]string{}
	for i, name := range names {
		var values []string
		for _, row := range rows {
			if i < len(row) && row[i] != nil && *row[i] != "" {
				values = append(values, *row[i])
			}
		}
		slices.Sort(values)
		samples[name] = slices.Compact(values)
	}
	return samples, err
}

// The guard lets addresses be, but a scan should not miss an empty column of them.
var emailName = regexp.MustCompile(`(?:(?:^|[_ ])(?i:e[_-]?mail)|[a-z]E[mM]ail)(?i:_?address)?$`)

func (s *scanner) judge(c column, values []string) (Finding, bool) {
	f := Finding{Column: config.JoinName(c.Schema, c.Table, c.Name), Type: c.Type, Sampled: len(values), source: c}
	subject := guard.Column{Schema: c.Schema, Table: c.Table, Name: c.Name, Type: c.BaseName, Sealed: c.Sealed}
	var reasons []string
	if broken := s.rules.Check(subject, time.Now()); broken != nil && broken.Rule != guard.RuleStrict {
		f.Rule, f.term = broken.Rule, broken.Term
		switch f.Rule {
		case guard.RuleMapped:
			reasons = append(reasons, "in the map, but not sealed yet")
		case guard.RuleNeverStore:
			reasons = append(reasons, fmt.Sprintf("must not be stored at all (%s)", f.term))
		default:
			reasons = append(reasons, fmt.Sprintf("named like %s", f.term))
		}
	}
	if !c.Sealed && !s.declaredPlain(c) {
		var e evidence
		if f.Kind, e = detect(values); f.Kind != "" {
			f.Matches, f.embedded = e.valid, 2*e.whole < e.valid
			reasons = append(reasons, fmt.Sprintf("%s in %d of %d sampled values", f.Kind, f.Matches, f.Sampled))
		} else if len(values) == 0 && emailName.MatchString(c.Name) && slices.Contains(sampledTypes[:4], c.BaseName) {
			f.Kind, reasons = Email, append(reasons, "named like email")
		}
	}
	f.Reason = strings.Join(reasons, "; ")
	return f, len(reasons) > 0
}

func (s *scanner) declaredPlain(c column) bool {
	names := func(name string) bool {
		return slices.Contains([]string{config.JoinName(c.Schema, c.Table, c.Name), config.JoinName("*", c.Table, c.Name), c.Schema + "." + c.Table + "." + c.Name}, name)
	}
	return slices.ContainsFunc(s.cfg.Guard.Plain, names) ||
		slices.ContainsFunc(s.cfg.Guard.Allow, func(e config.Exception) bool { return names(e.Column) && time.Now().Before(e.Expires) })
}
