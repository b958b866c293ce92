package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/internal/config"
	"pgseal/internal/printable"
	"pgseal/schema"
)

var errBlocked = errors.New("the plan is blocked; nothing was changed")

func planCommand() *cobra.Command {
	var opts schema.Options
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Show the changes that would bring the database to the column map",
		Long:  "Show the changes that apply would make, and what blocks them. Exits with 1 if anything does.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withSchema(cmd, opts, func(db *schema.Database, bar *progress) error {
				plan, err := db.Plan(cmd.Context())
				if bar.Finish(); err != nil {
					return err
				}
				return showPlan(cmd, plan)
			})
		},
	}
	addReadFlags(cmd, &opts)
	addJSONFlag(cmd)
	return cmd
}

func addReadFlags(cmd *cobra.Command, opts *schema.Options) {
	addDatabaseFlag(cmd)
	cmd.Flags().IntVar(&opts.Rate, "rate", 250000, "the most rows to read each second; 0 for no limit")
}

// withSchema loads the map, logs in, and reports the work's progress.
func withSchema(cmd *cobra.Command, opts schema.Options, work func(*schema.Database, *progress) error) error {
	if opts.Rate < 0 || opts.LockTimeout < 0 || opts.LockAttempts < 0 {
		return errors.New("--rate, --lock-timeout and --lock-attempts cannot be negative")
	}
	return withDatabase(cmd, func(pool *pgxpool.Pool, cfg *config.File) error {
		bar := newProgress(cmd)
		defer bar.Finish()
		opts.Progress = func(task string, done, total int64) { bar.Update(printable.Text(task), done, total) }
		opts.Note = func(line string) { bar.Note(printable.Text(line)) }
		opts.Actor = systemUser()
		db, err := schema.Open(cmd.Context(), pool.Config(), cfg, opts)
		if err != nil {
			return err
		}
		defer db.Close()
		return work(db, bar)
	})
}

// say prints a line of a command's result. A name from the database cannot steer the terminal.
func say(cmd *cobra.Command, format string, args ...any) {
	_, _ = fmt.Fprintln(cmd.OutOrStdout(), printable.Text(fmt.Sprintf(format, args...))) // nothing can be done about a closed output
}

// showPlan fails if the plan is blocked.
func showPlan(cmd *cobra.Command, plan *schema.Plan) error {
	if !wantsJSON(cmd) {
		printPlan(cmd, plan)
	} else if err := printJSON(cmd, plan); err != nil {
		return err
	}
	if len(plan.Blockers) > 0 {
		return errBlocked
	}
	return nil
}

func printPlan(cmd *cobra.Command, plan *schema.Plan) {
	section := func(mark string, lines []string) {
		for _, line := range lines {
			say(cmd, "  %s %s", mark, line)
		}
		if len(lines) > 0 {
			say(cmd, "")
		}
	}
	section("+", plan.Creates)
	changes := 0
	for _, step := range plan.Steps {
		changes += len(step.Changes)
		printStep(cmd, step)
	}
	section("-", plan.Removes)
	section("note:", plan.Warnings)
	for _, b := range plan.Blockers {
		say(cmd, "  ! blocked by %s: %s", b.Object, b.Problem)
		say(cmd, "      %s", b.Fix)
		say(cmd, "")
	}
	if plan.Empty() {
		say(cmd, "No changes: the database matches the column map.")
		return
	}
	say(cmd, "Plan: %d to create, %d to change, %d to remove, %d blocking.", len(plan.Creates), changes, len(plan.Removes), len(plan.Blockers))
}

func printStep(cmd *cobra.Command, step *schema.Step) {
	for _, change := range step.Changes {
		if change.Action == "rename" || change.Action == "widen" {
			say(cmd, "  ~ %s %s (%s): no rows are rewritten", change.Action, change.Column, change.Detail)
		} else {
			say(cmd, "  ~ %s %s (%s): %d rows", change.Action, change.Column, change.Detail, change.Rows)
		}
	}
	for _, object := range step.Rebuilds {
		say(cmd, "      rebuilds %s", object)
	}
	if len(step.Locks) > 0 {
		say(cmd, "      locks %s (ACCESS EXCLUSIVE, in the last step only)", strings.Join(step.Locks, ", "))
	}
	say(cmd, "")
}
