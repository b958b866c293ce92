package main

import (
	"context"
	"io"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"pgseal/internal/demo"
)

func demoCommand() *cobra.Command {
	opts := demo.Options{Pgseal: runInProcess}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Take a short tour on a throwaway PostgreSQL",
		Long: `Start a throwaway PostgreSQL and the proxy on loopback, take a short tour, and
stay up with connection strings to try. Ctrl-C stops both and removes their files.

It uses an installed PostgreSQL, or the one whose bin folder is in PG_BIN. If
there is none, it downloads one.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// serve takes SIGHUP for a reload, and would outlive a closed terminal.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
			defer stop()
			opts.Out = cmd.OutOrStdout()
			return demo.Run(ctx, opts)
		},
	}
	cmd.Flags().BoolVar(&opts.Exit, "exit", false, "end after the tour")
	return cmd
}

// runInProcess runs another pgseal command without a child that a kill could leave behind.
func runInProcess(ctx context.Context, log io.Writer, args ...string) error {
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(log)
	root.SetErr(log)
	return root.ExecuteContext(ctx)
}
