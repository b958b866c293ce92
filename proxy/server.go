// Package proxy accepts PostgreSQL clients and relays their sessions. It runs
// the rewriter's plans on their statements, parameters, rows and COPY data.
package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/audit"
	"pgseal/internal/access"
	"pgseal/internal/keyring"
	"pgseal/internal/live"
	"pgseal/internal/telemetry"
	"pgseal/proxy/internal/handshake"
	"pgseal/proxy/internal/socket"
)

// spareSockets are accepted beyond limits.connections, for cancel requests and
// to tell clients why they cannot get in.
const spareSockets = 1024

// Options are what a proxy stands on. The caller owns them all.
type Options struct {
	Database  *pgconn.Config // only its address and TLS settings are used
	Live      *live.Watcher
	Ring      *keyring.Ring
	Audit     *audit.Log
	Telemetry *telemetry.Telemetry
	Log       *slog.Logger
}

type server struct {
	live      *live.Watcher
	ring      *keyring.Ring
	audit     *audit.Log
	telemetry *telemetry.Telemetry
	log       *slog.Logger

	upstream     *handshake.Upstream
	certificates handshake.Certificates
	plans        planCache
	rates        access.Rates

	mu       sync.Mutex
	visits   map[*visit]struct{}
	admitted int // the visits that count against limits.connections
	draining bool
}

// visit is one accepted socket.
type visit struct {
	conn     net.Conn
	admitted bool
	session  *session // once the client has logged in
}

// Serve relays the listener's clients until ctx ends. It then lets open
// transactions finish, up to limits.drain_timeout, and returns when every
// connection is closed.
func Serve(ctx context.Context, listener net.Listener, o Options) error {
	s := &server{
		live: o.Live, ring: o.Ring, audit: o.Audit, telemetry: o.Telemetry, log: o.Log,
		upstream: handshake.NewUpstream(o.Database), certificates: handshake.Certificates{Log: o.Log},
		visits: map[*visit]struct{}{},
	}
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	if _, err := s.tlsConfig(); err != nil {
		return err
	}
	s.log.Info("listening", "address", listener.Addr().String())

	var visits sync.WaitGroup
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			break
		}
		if err != nil {
			// Usually the process is out of descriptors, which passes.
			s.log.Error("cannot accept a connection", "error", err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if v := s.enter(conn); v != nil {
			visits.Go(func() {
				defer s.leave(v)
				s.serve(ctx, v)
			})
		}
	}
	s.log.Info("draining")
	s.endVisits(false)
	deadline := time.AfterFunc(s.live.State().Config.Limits.DrainTimeout, func() { s.endVisits(true) })
	defer deadline.Stop()
	visits.Wait()
	return nil
}

func (s *server) enter(conn net.Conn) *visit {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.visits) >= s.live.State().Config.Limits.Connections+spareSockets {
		_ = conn.Close()
		return nil
	}
	v := &visit{conn: socket.Tune(conn)}
	s.visits[v] = struct{}{}
	return v
}

// admit counts a visit against limits.connections, and reports whether there was room.
func (s *server) admit(v *visit, limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v.admitted = s.admitted < limit; v.admitted {
		s.admitted++
		s.telemetry.Connections.Add(1)
	}
	return v.admitted
}

// release gives up a visit's place before its socket closes, so that a client that reconnects at once finds room.
func (s *server) release(v *visit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if v.admitted {
		s.admitted--
		s.telemetry.Connections.Add(-1)
	}
	v.admitted = false
}

// attach reports false if the proxy has begun to drain.
func (s *server) attach(v *visit, session *session) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	v.session = session
	return !s.draining
}

func (s *server) leave(v *visit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.visits, v)
}

// endVisits ends the idle visits and marks the others to end when idle, or with force ends them all.
func (s *server) endVisits(force bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	for v := range s.visits {
		switch {
		case v.session == nil:
			socket.Interrupt(v.conn)
		case v.session.ledger.drain() || force:
			v.session.end(errShutdown)
		}
	}
}
