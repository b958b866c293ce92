package main

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"pgseal/internal/config"
	"pgseal/internal/scan"
)

const (
	passwordVariable = "PGSEAL_DB_PASSWORD"
	passwordField    = "${" + passwordVariable + "}"
)

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a starter column map and a root key",
		Long: "Write a column map and, beside it, a root key. With --database the map lists what scan finds there.\n" +
			"No file is overwritten.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return runInit(cmd) },
	}
	cmd.Flags().String("database", "", "the URL of the database to scan and to put in the map")
	addYesFlag(cmd)
	return cmd
}

func runInit(cmd *cobra.Command) error {
	mapPath := flagValue(cmd, "config")
	if _, err := os.Lstat(mapPath); err == nil {
		return fmt.Errorf("%s exists already; name another file with -c, or see what it lacks with `pgseal scan`", mapPath)
	}
	database, report := "postgres://pgseal:"+passwordField+"@127.0.0.1:5432/shop", &scan.Report{}
	if given := flagValue(cmd, "database"); given != "" {
		var err error
		if database, err = withoutPassword(given); err != nil {
			return err
		}
		if report, err = scanDatabase(cmd, &config.File{}, defaultSample); err != nil {
			return err
		}
		printFindings(cmd, report)
	}
	keyPath := filepath.Join(filepath.Dir(mapPath), "pgseal.key")
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	switch err := writeNewFile(keyPath, hex.EncodeToString(key)+"\n", 0o600); {
	case errors.Is(err, fs.ErrExist):
		say(cmd, "Kept the root key in %s.", keyPath)
	case err != nil:
		return err
	default:
		say(cmd, "Wrote a root key to %s. Keep a copy somewhere safe: without it, sealed values are lost.", keyPath)
	}
	if err := writeNewFile(mapPath, scan.StarterMap(database, filepath.Base(keyPath), report.Findings), 0o644); err != nil {
		return err
	}
	say(cmd, "Wrote %s. Review it, then run `pgseal plan`.", mapPath)
	if strings.Contains(database, passwordField) {
		say(cmd, "It takes the database password from %s.", passwordVariable)
	}
	return nil
}

// withoutPassword keeps the password out of a file that is meant for version control.
func withoutPassword(given string) (string, error) {
	u, err := url.Parse(given)
	if err != nil || u.Scheme != "postgres" && u.Scheme != "postgresql" {
		return "", errors.New("--database must be a URL such as postgres://user:password@host:5432/name, with the password percent-encoded")
	}
	if _, set := u.User.Password(); set {
		u.User = url.UserPassword(u.User.Username(), passwordVariable)
	}
	if query := u.Query(); query.Has("password") || query.Has("sslpassword") {
		query.Del("sslpassword")
		if query.Has("password") {
			query.Set("password", passwordVariable)
		}
		u.RawQuery = query.Encode()
	}
	return strings.ReplaceAll(u.String(), passwordVariable, passwordField), nil
}

func writeNewFile(path, text string, mode fs.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Sync(), file.Close())
}
