package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/spf13/cobra"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/console"
	"pgseal/internal/keyring"
	"pgseal/internal/live"
	"pgseal/internal/telemetry"
	"pgseal/proxy"
)

func serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy",
		Long: `Run the proxy.

SIGHUP reloads the column map. SIGTERM lets open transactions finish, up to
limits.drain_timeout.`,
		Args: cobra.NoArgs,
		RunE: serve,
	}
}

// service is everything that a running proxy stands on.
type service struct {
	proxy.Options
	pool     *pgxpool.Pool
	auditKey []byte
	closers  []func()
}

func serve(cmd *cobra.Command, _ []string) error {
	// Caught from the start, because by default it would end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	cfg, err := loadConfig(cmd)
	if err != nil {
		return err
	}
	s := &service{}
	defer s.close()
	if err := s.open(cmd, cfg); err != nil {
		return err
	}
	s.watch(hangups)
	if err := s.serveHTTP(cmd.Context(), cfg); err != nil {
		return err
	}
	debug.FreeOSMemory() // what start-up used
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	s.Audit.Record(&audit.Event{Kind: "config", Action: "start", Outcome: "ok", Address: cfg.Listen})
	defer s.Audit.Record(&audit.Event{Kind: "config", Action: "stop", Outcome: "ok", Address: cfg.Listen})
	return proxy.Serve(cmd.Context(), listener, s.Options)
}

func (s *service) onClose(closer func()) { s.closers = append(s.closers, closer) }

func (s *service) close() {
	for i := len(s.closers) - 1; i >= 0; i-- {
		s.closers[i]()
	}
}

func (s *service) open(cmd *cobra.Command, cfg *config.File) (err error) {
	ctx := cmd.Context()
	s.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	if s.Telemetry, err = telemetry.New(ctx); err != nil {
		return err
	}
	if s.pool, err = connect(cmd, cfg); err != nil {
		return err
	}
	s.onClose(s.pool.Close)
	s.Database = &s.pool.Config().ConnConfig.Config

	s.Ring, err = keyring.Open(ctx, s.pool, cfg, keyring.Options{
		Logger: s.Log, OnCall: s.Telemetry.KeyCall, OnOldVersion: func(string) { s.Telemetry.OldKeyUses.Add(1) },
	})
	if err != nil {
		return err
	}
	s.onClose(s.Ring.Close)
	if s.auditKey, err = s.Ring.Secret("audit"); err != nil {
		return err
	}
	if s.Audit, err = auditdb.Open(ctx, s.pool, cfg, s.auditKey); err != nil {
		return err
	}
	s.onClose(func() {
		if err := s.Audit.Close(); err != nil {
			s.Log.Error("the audit log did not close cleanly", "error", err)
		}
	})
	s.Live, err = live.Open(ctx, cfg, live.Options{Pool: s.pool, Ring: s.Ring, Audit: s.Audit, Telemetry: s.Telemetry, Log: s.Log})
	if err != nil {
		return err
	}
	s.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		if err := s.Telemetry.Shutdown(ctx); err != nil {
			s.Log.Warn("the last telemetry was not delivered", "error", err)
		}
	})
	return errors.Join(s.Telemetry.WatchAudit(s.Audit), s.Telemetry.WatchCatalog(s.catalog), s.Telemetry.WatchKeys(s.Ring.Status))
}

func (s *service) catalog() *catalog.Catalog { return s.Live.State().Catalog }

// watch keeps the state current until close, so that draining sessions keep their lease.
func (s *service) watch(hangups <-chan os.Signal) {
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { s.Live.Run(ctx) })
	watching.Go(func() {
		for {
			select {
			case <-hangups:
				s.Live.Reload(ctx)
			case <-ctx.Done():
				return
			}
		}
	})
	s.onClose(func() {
		cancel()
		watching.Wait()
	})
}

func (s *service) serveHTTP(serving context.Context, cfg *config.File) error {
	if cfg.Telemetry.Listen != "" {
		ready := func() error {
			if serving.Err() != nil {
				return errors.New("draining")
			}
			return errors.Join(s.Live.Ready(), s.Ring.Err(), s.Audit.Err())
		}
		if err := s.listenHTTP("telemetry", cfg.Telemetry.Listen, s.Telemetry.Handler(ready)); err != nil {
			return err
		}
	}
	if cfg.Console.Token == "" {
		return nil
	}
	page := console.New(console.Options{
		Token: cfg.Console.Token, Pool: s.pool, AuditKey: s.auditKey, Catalog: s.catalog, Keys: s.Ring.Status,
		Config: func() *config.File { return s.Live.State().Config },
	})
	s.onClose(page.Close)
	return s.listenHTTP("console", cfg.Console.Listen, page)
}

func (s *service) listenHTTP(name, address string, handler http.Handler) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("%s.listen: %w", name, err)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.Log.Error(name+" stopped", "error", err)
		}
	}()
	s.onClose(func() { _ = server.Close() })
	s.Log.Info(name+" is on", "address", listener.Addr().String())
	return nil
}
