// Command pgseal is a PostgreSQL proxy that keeps configured columns encrypted.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"pgseal/internal/keyring"
)

func main() {
	os.Exit(run())
}

func run() int {
	if err := keyring.DisableCoreDumps(); err != nil {
		fmt.Fprintln(os.Stderr, "pgseal: cannot disable core dumps:", err)
		return 1
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)

	if err := rootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "pgseal:", err)
		return 1
	}
	return 0
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "pgseal",
		Short:         "A PostgreSQL proxy that keeps configured columns encrypted",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.PersistentFlags().StringP("config", "c", "pgseal.yaml", "the column map")
	root.AddCommand(initCommand(), scanCommand(), planCommand(), applyCommand(), verifyCommand(), unsealCommand())
	root.AddCommand(auditCommand())
	root.AddCommand(keysCommand(), shredCommand())
	root.AddCommand(serveCommand())
	root.AddCommand(explainCommand())
	root.AddCommand(demoCommand())
	return root
}
