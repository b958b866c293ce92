package main

import (
	"github.com/spf13/cobra"

	"pgseal/schema"
)

func applyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Bring the database in line with the column map",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			pool, err := connect(cmd, cfg)
			if err != nil {
				return err
			}
			defer pool.Close()
			if err := confirm(cmd, "Install the keys and the sealed types?"); err != nil {
				return err
			}
			return schema.Install(cmd.Context(), pool, cfg)
		},
	}
	addDatabaseFlag(cmd)
	addYesFlag(cmd)
	return cmd
}
