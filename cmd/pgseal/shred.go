package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"pgseal/internal/keyops"
)

func shredCommand() *cobra.Command {
	var where string
	var columns []string
	cmd := &cobra.Command{
		Use:     "shred TABLE --where CONDITION",
		Short:   "Erase the sealed values of some records, and every copy of them",
		Example: `  pgseal shred customers --where "id = 42" --reason "erasure request 1187"`,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if strings.TrimSpace(where) == "" {
				return errors.New(`say which rows with --where, such as --where "id = 42"`)
			}
			return operate(cmd, func(ctx context.Context, o *keyops.Operator) error { return o.Shred(ctx, args[0], where, columns) })
		},
	}
	cmd.Flags().StringVar(&where, "where", "", "an SQL condition on the table's columns; sealed ones take =, IN and IS NULL")
	cmd.Flags().StringSliceVar(&columns, "column", nil, "the sealed columns to erase (default: those with envelope: record)")
	addDatabaseFlag(cmd)
	addOperationFlags(cmd)
	return cmd
}
