package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/printable"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "audit", Short: "Read and check the audit log", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	addDatabaseFlag(cmd)
	addJSONFlag(cmd)
	cmd.AddCommand(auditListCommand(), auditVerifyCommand())
	return cmd
}

func auditVerifyCommand() *cobra.Command {
	var since moment
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that no record was edited, removed or reordered, and that the tail is whole",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			return withAuditKey(cmd, cfg, func(pool *pgxpool.Pool, key []byte) error {
				report, err := auditdb.Verify(cmd.Context(), pool, cfg, key, since.Time)
				if err != nil {
					return err
				}
				return printAuditReport(cmd, report)
			})
		},
	}
	cmd.Flags().Var(&since, "since", "accept that older records were archived: "+momentForms)
	return cmd
}

func withAuditKey(cmd *cobra.Command, cfg *config.File, do func(pool *pgxpool.Pool, key []byte) error) error {
	pool, err := connect(cmd, cfg)
	if err != nil {
		return err
	}
	defer pool.Close()
	ring, err := keyring.Open(cmd.Context(), pool, cfg, keyring.Options{})
	if err != nil {
		return err
	}
	defer ring.Close()
	key, err := ring.Secret("audit")
	if err != nil {
		return err
	}
	return do(pool, key)
}

func printAuditReport(cmd *cobra.Command, report *audit.Report) (err error) {
	if wantsJSON(cmd) {
		err = printJSON(cmd, report)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), describeAuditReport(report))
	}
	if len(report.Problems) > 0 {
		return errors.Join(errors.New("the audit log does not verify"), err)
	}
	return err
}

func describeAuditReport(r *audit.Report) (text string) {
	for _, f := range r.Problems {
		text += printable.Text(f.String()) + "\n"
	}
	for _, f := range r.Notes {
		text += "note: " + printable.Text(f.String()) + "\n"
	}
	if r.MoreOmitted {
		text += "There are more findings than are shown.\n"
	}
	switch {
	case len(r.Problems) > 0 && r.Records == 0 && r.Problems[0].Kind == "edited":
		return text + "No record matches its MAC. Was this log written with another database's keys?\n"
	case len(r.Problems) > 0 && r.Problems[0].Kind == "start":
		return text + "If the older files were archived, pass --since with the oldest time that must be here.\n"
	case len(r.Problems) > 0:
		return text
	case r.Records == 0:
		return text + "The audit log is empty.\n"
	}
	text += fmt.Sprintf("The audit log is intact: records %d to %d of chain %s.\n", r.First, r.Last, r.Chain)
	if r.Checkpoint == 0 {
		return text + "The database has no checkpoint for it, so records missing from its end would go unnoticed.\n"
	}
	return text + fmt.Sprintf("The checkpoint in the database confirms it up to record %d.\n", r.Checkpoint)
}

const momentForms = "a time (2026-03-04T09:30:00Z), a UTC date (2026-03-04) or an age (90m, 7d)"

// moment is a flag that names a point in time.
type moment struct{ time.Time }

func (m *moment) Type() string { return "time" }

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return m.Format(time.RFC3339)
}

func (m *moment) Set(text string) error {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", time.DateTime, "2006-01-02 15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			m.Time = t
			return nil
		}
	}
	age, err := config.ParseDuration(text)
	if err != nil {
		return errors.New("expected " + momentForms)
	}
	m.Time = time.Now().Add(-age)
	return nil
}
