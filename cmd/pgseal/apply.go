package main

import (
	"slices"
	"time"

	"github.com/spf13/cobra"

	"pgseal/schema"
)

func applyCommand() *cobra.Command {
	var opts schema.Options
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Bring the database in line with the column map",
		Long: "Install the keys and the sealed types, and seal the mapped columns while the application keeps running.\n" +
			"It is safe to repeat, and resumes after an interruption.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withSchema(cmd, opts, func(db *schema.Database, bar *progress) error {
				plan, err := db.Plan(cmd.Context())
				if bar.Finish(); err != nil {
					return err
				}
				return carryOut(cmd, db, bar, plan, "Make these changes?")
			})
		},
	}
	addChangeFlags(cmd, &opts)
	return cmd
}

func addChangeFlags(cmd *cobra.Command, opts *schema.Options) {
	addReadFlags(cmd, opts)
	addYesFlag(cmd)
	cmd.Flags().DurationVar(&opts.LockTimeout, "lock-timeout", 2*time.Second, "how long one attempt waits for a lock")
	cmd.Flags().IntVar(&opts.LockAttempts, "lock-attempts", 30, "how many attempts to make at each table's lock")
}

// carryOut runs even an empty plan, which renews the grants and the event trigger's rules.
func carryOut(cmd *cobra.Command, db *schema.Database, bar *progress, plan *schema.Plan, question string) error {
	if err := showPlan(cmd, plan); err != nil {
		return err
	}
	if !plan.Empty() {
		if err := confirm(cmd, question); err != nil {
			return err
		}
	}
	result, err := db.Apply(cmd.Context(), plan)
	if bar.Finish(); err != nil {
		return err
	}
	if !plan.Empty() {
		say(cmd, "Done.")
	}
	if slices.ContainsFunc(result.Changes, func(c schema.Change) bool { return c.Action == "seal" }) {
		say(cmd, "Old WAL, backups and dumps still hold the plaintext: take a new backup, then retire those.")
	}
	if !result.Guarded {
		say(cmd, "This login may not create event triggers, so DDL that bypasses the proxy is not checked against this map.")
		say(cmd, "To check it, run apply with a superuser's --database.")
	}
	return nil
}
