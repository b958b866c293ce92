package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/internal/config"
	"pgseal/internal/keyops"
)

func keysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keys",
		Short: "List, rotate, import and destroy keys",
		// Without these two, a misspelt subcommand would print help and succeed.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addDatabaseFlag(cmd)
	cmd.AddCommand(keysListCommand(), keysRotateCommand(), keysReencryptCommand(), keysDestroyCommand(), keysImportCommand())
	return cmd
}

func keysRotateCommand() *cobra.Command {
	var index, root, ignoreStalled bool
	cmd := &cobra.Command{
		Use:   "rotate COLUMN | --index COLUMN | --root",
		Short: "Bring in a new data key, index key or root key while proxies keep running",
		RunE: func(cmd *cobra.Command, args []string) error {
			if root && len(args) != 0 || !root && len(args) != 1 {
				return errors.New("name one column, or pass --root and none")
			}
			return operate(cmd, func(ctx context.Context, o *keyops.Operator) error {
				switch {
				case root:
					return o.RotateRoot(ctx)
				case index:
					return o.RotateIndex(ctx, args[0], ignoreStalled)
				}
				return o.RotateData(ctx, args[0])
			})
		},
	}
	cmd.Flags().BoolVar(&index, "index", false, "rotate the key of the column's blind index, or resume doing so")
	cmd.Flags().BoolVar(&root, "root", false, "wrap every key under the newest root key")
	cmd.Flags().BoolVar(&ignoreStalled, "ignore-stalled", false, "with --index: finish although a proxy is connected and silent, if you know that it is gone")
	cmd.MarkFlagsMutuallyExclusive("index", "root")
	addOperationFlags(cmd)
	addValueRateFlag(cmd)
	return cmd
}

func keysReencryptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reencrypt [COLUMN...]",
		Short: "Bring stored values under their current data key",
		RunE: func(cmd *cobra.Command, args []string) error {
			return operate(cmd, func(ctx context.Context, o *keyops.Operator) error { return o.Reencrypt(ctx, args) })
		},
	}
	addOperationFlags(cmd)
	addValueRateFlag(cmd)
	return cmd
}

func keysDestroyCommand() *cobra.Command {
	var emergency, cancel, due bool
	cmd := &cobra.Command{
		Use:   "destroy COLUMN VERSION | --due",
		Short: "Disable a key that is out of use; run again after keys.destroy_after to erase it",
		RunE: func(cmd *cobra.Command, args []string) error {
			if due && len(args) != 0 || !due && len(args) != 2 {
				return errors.New("name a column and a version from `pgseal keys list`, or pass --due and neither")
			}
			return operate(cmd, func(ctx context.Context, o *keyops.Operator) error {
				switch {
				case due:
					return o.DestroyDue(ctx)
				case emergency:
					return o.Disable(ctx, args[0], args[1])
				case cancel:
					return o.Enable(ctx, args[0], args[1])
				}
				return o.Destroy(ctx, args[0], args[1])
			})
		},
	}
	cmd.Flags().BoolVar(&emergency, "emergency", false, "disable the key now, even if values need it")
	cmd.Flags().BoolVar(&cancel, "cancel", false, "enable a disabled key again")
	cmd.Flags().BoolVar(&due, "due", false, "erase every key whose waiting period is over")
	cmd.MarkFlagsMutuallyExclusive("emergency", "cancel", "due")
	addOperationFlags(cmd)
	return cmd
}

func addOperationFlags(cmd *cobra.Command) {
	addYesFlag(cmd)
	cmd.Flags().String("reason", "", "why, for the audit log")
	cmd.Flags().String("actor", "", "who, for the audit log (default: the system user)")
}

func addValueRateFlag(cmd *cobra.Command) {
	cmd.Flags().Uint32("rate", 0, "rewrite at most this many values a second (default: as fast as two connections can)")
}

func systemUser() string {
	name := fmt.Sprint("uid ", os.Getuid())
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	return cmp.Or(os.Getenv("SUDO_USER"), name)
}

type keyOperation func(context.Context, *keyops.Operator) error

func operate(cmd *cobra.Command, operation keyOperation) error {
	return withDatabase(cmd, func(pool *pgxpool.Pool, cfg *config.File) error { return operateOn(cmd, pool, cfg, operation) })
}

func operateOn(cmd *cobra.Command, pool *pgxpool.Pool, cfg *config.File, operation keyOperation) error {
	progress := newProgress(cmd)
	defer progress.Finish()
	rate, _ := cmd.Flags().GetUint32("rate") // 0 where the command has no such flag
	opts := keyops.Options{
		Actor: cmp.Or(flagValue(cmd, "actor"), systemUser()), Reason: flagValue(cmd, "reason"), Rate: int(rate),
		Note: progress.Note, Progress: progress.Update,
		Report: func(line string) {
			progress.Finish()
			_, _ = fmt.Fprintln(cmd.OutOrStdout(), line) // a closed pipe must not stop the operation
		},
	}
	if flagValue(cmd, "yes") != "true" {
		opts.Confirm = func(question string) error { return confirm(cmd, question) }
	}
	o, err := keyops.Open(cmd.Context(), pool, cfg, opts)
	if err != nil {
		return err
	}
	return errors.Join(operation(cmd.Context(), o), o.Close())
}
