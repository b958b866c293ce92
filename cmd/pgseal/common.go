package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"pgseal/internal/config"
)

func loadConfig(cmd *cobra.Command) (*config.File, error) {
	return config.Load(cmd.Flag("config").Value.String())
}

func addDatabaseFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().String("database", "", "connect with this URL instead of the map's, for a stronger login")
}

func addYesFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().BoolP("yes", "y", false, "do not ask before making changes")
}

func addJSONFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().Bool("json", false, "print JSON")
}

// flagValue returns a flag's text, which is empty if the command has no such flag.
func flagValue(cmd *cobra.Command, name string) string {
	if flag := cmd.Flag(name); flag != nil {
		return flag.Value.String()
	}
	return ""
}

func wantsJSON(cmd *cobra.Command) bool { return flagValue(cmd, "json") == "true" }

func printJSON(cmd *cobra.Command, value any) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// connect opens pgseal's own login, or the one given with --database, and proves that it works.
func connect(cmd *cobra.Command, cfg *config.File) (*pgxpool.Pool, error) {
	url, source := flagValue(cmd, "database"), "--database"
	if url == "" {
		url, source = cfg.Database, "database in "+cfg.Path
	}
	settings, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The library's error repeats the URL, and cannot always find the password in a broken one.
		if file, ok := errors.AsType[*os.PathError](err); ok {
			return nil, fmt.Errorf("%s: %w", source, file)
		}
		return nil, fmt.Errorf("%s is not a valid connection URL; check its port and parameters, and percent-encode the password", source)
	}
	// Long commands hold a lock, a reader and a writer while they renew markers and leases.
	settings.MaxConns = max(settings.MaxConns, 8)
	if settings.ConnConfig.ConnectTimeout == 0 {
		settings.ConnConfig.ConnectTimeout = 10 * time.Second
	}
	params := settings.ConnConfig.RuntimeParams
	params["client_encoding"] = "UTF8"
	if params["application_name"] == "" {
		params["application_name"] = cmd.CommandPath()
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(cmd.Context()), settings)
	if err != nil {
		return nil, err
	}
	if err := pool.Ping(cmd.Context()); err != nil {
		pool.Close()
		return nil, err
	}
	return pool, nil
}

// withDatabase loads the map, and stays logged in while work runs.
func withDatabase(cmd *cobra.Command, work func(*pgxpool.Pool, *config.File) error) error {
	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	pool, err := connect(cmd, cfg)
	if err != nil {
		return err
	}
	defer pool.Close()
	return work(pool, cfg)
}

// confirm returns nil once the user has agreed, here or with --yes.
func confirm(cmd *cobra.Command, question string) error {
	if flagValue(cmd, "yes") == "true" {
		return nil
	}
	cmd.PrintErrf("%s [y/N] ", question)
	answers := make(chan string, 1)
	go func() {
		// At the end of input the answer is empty, which is a no.
		line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
		answers <- line
	}()
	select {
	case <-cmd.Context().Done():
	case line := <-answers:
		if answer := strings.ToLower(strings.TrimSpace(line)); answer == "y" || answer == "yes" {
			return nil
		}
	}
	cmd.PrintErrln()
	return errors.New("nothing was changed; answer yes, or pass --yes")
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
