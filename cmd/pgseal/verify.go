package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pgseal/schema"
)

func verifyCommand() *cobra.Command {
	var opts schema.Options
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check the catalog against the column map, and open every stored value",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withSchema(cmd, opts, func(db *schema.Database, bar *progress) error {
				report, err := db.Verify(cmd.Context())
				if bar.Finish(); err != nil {
					return err
				}
				if !wantsJSON(cmd) {
					printVerification(cmd, report)
				} else if err := printJSON(cmd, report); err != nil {
					return err
				}
				if len(report.Problems) > 0 {
					return fmt.Errorf("verification failed; problems: %d", len(report.Problems))
				}
				return nil
			})
		},
	}
	addReadFlags(cmd, &opts)
	addJSONFlag(cmd)
	return cmd
}

func printVerification(cmd *cobra.Command, report *schema.Report) {
	for _, c := range report.Columns {
		say(cmd, "%s: %d opened, %d shredded, %d failed", c.Column, c.Opened, c.Shredded, c.Failed)
	}
	for _, note := range report.Notes {
		say(cmd, "note: %s", note)
	}
	for _, problem := range report.Problems {
		say(cmd, "problem: %s", problem)
	}
	if len(report.Problems) == 0 {
		say(cmd, "The database matches the column map, and every value opens.")
	}
}
