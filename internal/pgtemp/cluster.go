package pgtemp

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// initCluster runs initdb with the first locale that this system has.
func (s *Server) initCluster(ctx context.Context) error {
	if err := s.WriteFile("password", []byte(s.Password)); err != nil {
		return err
	}
	var failure error
	for _, locale := range []string{"C.UTF-8", "en_US.UTF-8", "C"} {
		out, err := s.Command(ctx, s.Bin("initdb"), "-D", "data", "-U", Superuser, "--pwfile=password",
			"-A", "scram-sha-256", "-E", "UTF8", "--locale="+locale, "--no-sync").CombinedOutput()
		if err == nil {
			return nil
		}
		failure = fmt.Errorf("running initdb%s: %w\n%s", s.account.describe(), err, out)
		if !bytes.Contains(out, []byte("invalid locale")) {
			break
		}
	}
	return failure
}

// configure writes the settings, the login rules and the TLS files.
func (s *Server) configure(opts Options) error {
	settings := map[string]string{
		"fsync":             "off",
		"full_page_writes":  "off",
		"max_connections":   "200",
		"timezone":          "UTC",
		"log_timezone":      "UTC",
		"datestyle":         "iso, mdy",
		"lc_messages":       "C",
		"jit":               "off",
		"log_checkpoints":   "off",
		"logging_collector": "off",
		"log_line_prefix":   "%m [%p] %u@%d ",
	}
	if err := s.installTLS(opts.TLS, settings); err != nil {
		return err
	}
	maps.Copy(settings, opts.Settings)
	settings["listen_addresses"] = host
	settings["unix_socket_directories"] = ""

	var conf strings.Builder
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`)
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&conf, "%s = '%s'\n", name, quote.Replace(settings[name]))
	}
	// initdb's choices for this system stay in force under ours.
	defaults, err := os.ReadFile(filepath.Join(s.Dir, "data", "postgresql.conf"))
	if err != nil {
		return err
	}
	if err := s.WriteFile("data/postgresql.conf", append(defaults, conf.String()...)); err != nil {
		return err
	}
	rules := append(slices.Clone(opts.HBA),
		"host all all 127.0.0.0/8 scram-sha-256",
		"host replication all 127.0.0.0/8 scram-sha-256\n")
	return s.WriteFile("data/pg_hba.conf", []byte(strings.Join(rules, "\n")))
}

// installTLS copies the files, because the server accepts only a key that it owns.
func (s *Server) installTLS(files TLSFiles, settings map[string]string) error {
	sources := map[string]string{"ssl_cert_file": files.Cert, "ssl_key_file": files.Key, "ssl_ca_file": files.ClientCA}
	for setting, source := range sources {
		if source == "" {
			continue
		}
		pem, err := os.ReadFile(source)
		if err != nil {
			return err
		}
		if err := s.WriteFile(setting, pem); err != nil {
			return err
		}
		settings[setting] = filepath.Join(s.Dir, setting)
		settings["ssl"] = "on"
	}
	return nil
}
