package main

import (
	"github.com/spf13/cobra"

	"pgseal/schema"
)

func unsealCommand() *cobra.Command {
	var opts schema.Options
	cmd := &cobra.Command{
		Use:   "unseal COLUMN...",
		Short: "Turn a sealed column back into plaintext",
		Long: "Decrypt a column while the application keeps running. Remove its entry from the column map first:\n" +
			"proxies read the map again when the column changes. Its keys stay, for the backups that need them.",
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withSchema(cmd, opts, func(db *schema.Database, bar *progress) error {
				plan, err := db.PlanUnseal(cmd.Context(), args...)
				if bar.Finish(); err != nil {
					return err
				}
				return carryOut(cmd, db, bar, plan, "Decrypt, and store the values in plaintext?")
			})
		},
	}
	addChangeFlags(cmd, &opts)
	return cmd
}
