package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

func keysListCommand() *cobra.Command {
	var check bool
	cmd := &cobra.Command{
		Use:   "list [COLUMN]",
		Short: "Show each key's state, age, due date and use",
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withDatabase(cmd, func(pool *pgxpool.Pool, cfg *config.File) error {
				keys, err := listKeys(cmd, pool, cfg, args)
				if err != nil {
					return err
				}
				if wantsJSON(cmd) {
					err = printJSON(cmd, keys)
				} else {
					err = printKeys(cmd.OutOrStdout(), keys)
				}
				if overdue := warnOfOverdueKeys(cmd, keys); err == nil && check && overdue > 0 {
					err = fmt.Errorf("overdue keys: %d", overdue)
				}
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "fail if a key is overdue")
	addJSONFlag(cmd)
	return cmd
}

func listKeys(cmd *cobra.Command, pool *pgxpool.Pool, cfg *config.File, args []string) ([]keyring.KeyStatus, error) {
	ring, err := keyring.Open(cmd.Context(), pool, cfg, keyring.Options{})
	if err != nil {
		return nil, err
	}
	defer ring.Close()
	keys, err := ring.Status(cmd.Context())
	if err != nil || len(args) == 0 {
		return keys, err
	}
	name, entry := args[0], cfg.Find(args[0])
	if entry != nil {
		name = entry.Owner.Name
	}
	keys = slices.DeleteFunc(keys, func(k keyring.KeyStatus) bool { return k.Column != name })
	if entry == nil && len(keys) == 0 {
		return nil, fmt.Errorf("%q is not in the column map %s", name, cfg.Path)
	}
	return keys, nil
}

func printKeys(out io.Writer, keys []keyring.KeyStatus) error {
	lines := []string{"COLUMN\tPURPOSE\tVERSION\tSTATE\tAGE\tDUE\tSEALED (OF 2^32)\tSHA-256"}
	for _, k := range keys {
		state, due, use := string(k.State), "-", "-"
		switch {
		case k.State == keyring.Next:
			state = fmt.Sprintf("next (phase %d of %d)", k.Phase, keyring.ClearNext)
		case k.State == keyring.Disabled && k.DestroyAfter != nil:
			due = "erase " + k.DestroyAfter.UTC().Format(time.DateOnly)
		case k.Due != nil:
			due = k.Due.Format(time.DateOnly)
		}
		if k.Overdue {
			due = strings.TrimPrefix(due+" OVERDUE", "- ")
		}
		if k.SealLimit > 0 {
			use = fmt.Sprintf("%d (%.1f%%)", k.Seals, 100*float64(k.Seals)/float64(k.SealLimit))
		}
		lines = append(lines, strings.Join([]string{k.Column, string(k.Purpose), k.Version, state,
			keyAge(k.AgeSeconds), due, use, fmt.Sprintf("%.16s", k.Fingerprint)}, "\t"))
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(table, strings.Join(lines, "\n")); err != nil {
		return err
	}
	return table.Flush()
}

func keyAge(seconds int64) string {
	switch minutes := max(seconds, 0) / 60; {
	case minutes < 60:
		return fmt.Sprintf("%dm", minutes)
	case minutes < 24*60:
		return fmt.Sprintf("%dh", minutes/60)
	default:
		return fmt.Sprintf("%dd", minutes/(24*60))
	}
}

func warnOfOverdueKeys(cmd *cobra.Command, keys []keyring.KeyStatus) (overdue int) {
	for _, k := range keys {
		if !k.Overdue {
			continue
		}
		overdue++
		why, command := "is overdue", "rotate"
		switch {
		case k.State == keyring.Disabled:
			why, command = "is due to be erased", "destroy"
		case k.Seals >= keyring.SealWarning:
			why = "has used over half of what AES-GCM allows"
		case k.Purpose == keyring.Index:
			command = "rotate --index"
		}
		cmd.PrintErrf("warning: key %s of %s %s; see `pgseal keys %s`\n", k.Version, k.Column, why, command)
	}
	return overdue
}
