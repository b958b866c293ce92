package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"pgseal/internal/config"
	"pgseal/internal/scan"
)

const defaultSample = 1000

func scanCommand() *cobra.Command {
	var rows int
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "Find columns that look sensitive and are not sealed",
		Long: "Judge every column by its name and by a sample of its values, none of which is printed.\n" +
			"Exits with 1 on a finding. With --database it needs no column map.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if rows < 0 {
				return errors.New("--sample cannot be negative")
			}
			cfg, err := optionalConfig(cmd)
			if err != nil {
				return err
			}
			report, err := scanDatabase(cmd, cfg, rows)
			if err != nil {
				return err
			}
			if !wantsJSON(cmd) {
				printFindings(cmd, report)
			} else if err := printJSON(cmd, report); err != nil {
				return err
			}
			if len(report.Findings) > 0 {
				return fmt.Errorf("findings: %d; seal each column, or declare it under guard.allow", len(report.Findings))
			}
			return nil
		},
	}
	addDatabaseFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().IntVar(&rows, "sample", defaultSample, "rows to read from each table; 0 judges by name alone")
	return cmd
}

// optionalConfig does without a map if none was named or found, and --database says where to go.
func optionalConfig(cmd *cobra.Command) (*config.File, error) {
	_, err := os.Stat(flagValue(cmd, "config"))
	if errors.Is(err, fs.ErrNotExist) && !cmd.Flag("config").Changed && flagValue(cmd, "database") != "" {
		return &config.File{}, nil
	}
	return loadConfig(cmd)
}

func scanDatabase(cmd *cobra.Command, cfg *config.File, rows int) (*scan.Report, error) {
	pool, err := connect(cmd, cfg)
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	return scan.Run(cmd.Context(), pool, cfg, rows)
}

func printFindings(cmd *cobra.Command, report *scan.Report) {
	width := 0
	for _, f := range report.Findings {
		width = max(width, len(f.Column))
	}
	for _, f := range report.Findings {
		say(cmd, "%-*s  %s", width, f.Column, f.Reason)
	}
	for _, table := range report.Unsampled {
		say(cmd, "note: this login may not read every row of %s", table)
	}
	if len(report.Findings) == 0 {
		say(cmd, "No unsealed column looks sensitive.")
	}
}
