package main

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/config"
)

// auditQuery is the flags of audit list. Every filter that is set must match.
type auditQuery struct {
	since, until                    moment
	roles, columns, outcomes, kinds []string
	denied, fleet, csv              bool
	last                            uint
}

func auditListCommand() *cobra.Command {
	var q auditQuery
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Show audit records, oldest first",
		Example: "  pgseal audit list --denied --since 24h\n  pgseal audit list --column customers.ssn --role compliance --csv",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return q.run(cmd) },
	}
	flags := cmd.Flags()
	flags.BoolVar(&q.denied, "denied", false, "only what a grant, the guard or a login check denied (--outcome denied)")
	flags.Var(&q.since, "since", "only from this moment on: "+momentForms)
	flags.Var(&q.until, "until", "only before this moment")
	flags.StringArrayVar(&q.roles, "role", nil, "only this role; may be repeated")
	flags.StringArrayVar(&q.columns, "column", nil, "only this column of the map; may be repeated")
	flags.StringSliceVar(&q.outcomes, "outcome", nil, "ok, denied, unsupported or error; refused means denied and unsupported")
	flags.StringSliceVar(&q.kinds, "kind", nil, "statement, login, key, schema, config or log")
	flags.UintVar(&q.last, "last", 0, "only the last so many that match")
	flags.BoolVar(&q.fleet, "fleet", false, "read every proxy's records from the database (needs audit.table)")
	flags.BoolVar(&q.csv, "csv", false, "print CSV")
	return cmd
}

func (q *auditQuery) run(cmd *cobra.Command) error {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	if err := q.prepare(cmd, cfg); err != nil {
		return err
	}
	out := bufio.NewWriter(cmd.OutOrStdout())
	printer := newAuditPrinter(out, wantsJSON(cmd), q.csv)
	var held []audit.Record
	skipped, err := q.read(cmd, cfg, func(r *audit.Record) error {
		switch {
		case !q.matches(r):
		case q.last == 0:
			return printer.print(r)
		case uint(len(held)) == q.last:
			held = append(held[1:], *r)
		default:
			held = append(held, *r)
		}
		return nil
	})
	for i := 0; i < len(held) && err == nil; i++ {
		err = printer.print(&held[i])
	}
	if err != nil {
		return err
	}
	if err := errors.Join(printer.finish(), out.Flush()); err != nil {
		return err
	}
	if skipped > 0 {
		cmd.PrintErrf("warning: left out %d that are damaged or forged; run pgseal audit verify\n", skipped)
	}
	return nil
}

// prepare rejects a misspelt filter, which would otherwise look like a clean record.
func (q *auditQuery) prepare(cmd *cobra.Command, cfg *config.File) error {
	switch {
	case q.csv && wantsJSON(cmd):
		return errors.New("choose one of --json and --csv")
	case q.fleet && !cfg.Audit.Table:
		return errors.New("--fleet reads the copy in the database; set audit.table: true in the map")
	case !q.until.IsZero() && q.until.Before(q.since.Time):
		return errors.New("--until is earlier than --since")
	}
	if q.denied {
		q.outcomes = append(q.outcomes, "denied")
	}
	for _, name := range q.columns {
		if entry := cfg.Find(name); entry != nil {
			q.columns = append(q.columns, entry.Name, entry.Owner.Name)
		} else { // it may have been in the map once
			cmd.PrintErrf("warning: %q is not in the column map\n", name)
		}
	}
	return errors.Join(
		checkChoices("--outcome", q.outcomes, "ok", "denied", "unsupported", "error", "refused"),
		checkChoices("--kind", q.kinds, "statement", "login", "key", "schema", "config", "log"),
	)
}

func checkChoices(flag string, given []string, choices ...string) error {
	for _, choice := range given {
		if !slices.Contains(choices, choice) {
			return fmt.Errorf("%s %q is not one of %v", flag, choice, choices)
		}
	}
	return nil
}

func (q *auditQuery) matches(r *audit.Record) bool {
	return !r.Time.Before(q.since.Time) && (q.until.IsZero() || r.Time.Before(q.until.Time)) &&
		admits(q.roles, r.Role) && admits(q.kinds, r.Kind) && admits(q.columns, r.Columns...) &&
		(admits(q.outcomes, r.Outcome) || r.Refused() && admits(q.outcomes, "refused"))
}

func admits(wanted []string, values ...string) bool {
	return len(wanted) == 0 || slices.ContainsFunc(values, func(v string) bool { return slices.Contains(wanted, v) })
}

// read needs neither the database nor a key for the file, so it works when they are down.
func (q *auditQuery) read(cmd *cobra.Command, cfg *config.File, visit func(*audit.Record) error) (skipped int, err error) {
	if q.fleet {
		err = withAuditKey(cmd, cfg, func(pool *pgxpool.Pool, key []byte) (err error) {
			skipped, err = auditdb.ReadCopy(cmd.Context(), pool, key, q.since.Time, visit)
			return err
		})
		return skipped, err
	}
	reader := audit.Reader{Path: cfg.Audit.File}
	err = reader.Read(cmd.Context(), func(r *audit.Record, _ []byte) error { return visit(r) })
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; audit.file in the map names the log, and pgseal serve creates it", err)
	}
	return reader.Skipped, err
}
