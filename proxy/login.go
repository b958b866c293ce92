package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"pgseal/audit"
	"pgseal/internal/access"
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/handshake"
	"pgseal/proxy/internal/socket"
	"pgseal/proxy/internal/wire"
)

const (
	maxLoginMessage  = 64 << 10
	maxServerMessage = 1 << 30 // the most that PostgreSQL can send
)

func (s *server) tlsConfig() (*tls.Config, error) {
	return s.certificates.Config(s.live.State().Config.TLS)
}

// serve takes a socket from its first byte to its close.
func (s *server) serve(ctx context.Context, v *visit) {
	cfg := s.live.State().Config
	deadline := time.Now().Add(cfg.Limits.LoginTimeout)
	_ = v.conn.SetDeadline(deadline)
	hello, err := handshake.Greet(v.conn, s.tlsConfig)
	session := &session{server: s, address: v.conn.RemoteAddr().String(), client: wire.NewLink(hello.Conn, maxLoginMessage)}
	session.ctx, session.stop = context.WithCancel(context.Background())
	defer func() {
		s.release(v)
		session.close()
	}()
	if err == nil && hello.Cancel {
		if err := s.upstream.Cancel(ctx, deadline, hello.Packet); err != nil {
			s.log.Warn("a cancel request was not delivered", "error", err)
		}
		return
	}
	if err == nil {
		err = s.checkHello(v, hello, cfg)
	}
	if err == nil {
		err = session.guarded(func() error { return session.logIn(ctx, hello, deadline) })
	}
	switch {
	case err != nil:
		session.loginFailed(hello, err)
	case !s.attach(v, session):
		session.fatal.Store(errShutdown)
	case hello.Database() != s.upstream.Database:
		session.passThrough()
	default:
		session.client.In.Limit = cfg.Limits.MessageBytes
		session.relay(hello.Mentions("pgseal."))
	}
}

func (s *server) checkHello(v *visit, hello *handshake.Hello, cfg *config.File) error {
	database := hello.Database()
	switch {
	case cfg.TLS.Require && !hello.TLS:
		return pgerr.New("28000", "pgseal accepts only TLS connections").WithRule("login.tls").
			WithHint("Connect with sslmode=require or stricter.")
	case hello.Params["user"] == "":
		return pgerr.New("28000", "no PostgreSQL user name specified in startup packet").WithRule("login.user")
	case hello.Replication():
		return pgerr.Unsupported("login.replication", "replication connections cannot go through pgseal").
			WithHint("Connect to the server directly; a replica gets the sealed values.")
	case database != s.upstream.Database && !slices.Contains(cfg.PassthroughDatabases, database):
		return pgerr.Denied("login.database", "database %q is not served by this proxy", database).
			WithHint("Connect to %q, or list it under passthrough_databases in the column map.", s.upstream.Database)
	case !s.admit(v, cfg.Limits.Connections):
		return pgerr.New(pgerr.CodeLimit, "pgseal already has %d connections", cfg.Limits.Connections).
			WithRule("limit.connections").WithHint("Close some, or raise limits.connections.")
	}
	return nil
}

// logIn relays the login up to the first ReadyForQuery.
func (s *session) logIn(ctx context.Context, hello *handshake.Hello, deadline time.Time) error {
	conn, err := s.server.upstream.Dial(ctx, deadline)
	if err != nil {
		s.server.log.Error("cannot reach the database server", "error", err)
		return pgerr.New("08006", "pgseal cannot reach the database server").WithRule("login.upstream")
	}
	s.backend = wire.NewLink(conn, maxLoginMessage)
	s.login = access.Login{Role: hello.Params["user"], Certificate: hello.Certificate}
	if tcp, ok := hello.Conn.RemoteAddr().(*net.TCPAddr); ok {
		s.login.Address = tcp.AddrPort().Addr().Unmap().WithZone("")
	}
	if s.login.Credential, err = handshake.Authenticate(hello, s.client, s.backend); err != nil {
		return err
	}
	var initial settings
	for ready := false; !ready; {
		frame, err := s.backend.In.Next()
		if err != nil {
			return serverFault(err)
		}
		switch frame.Type() {
		case 'E':
			return &handshake.Rejection{Frame: frame}
		case 'S':
			fields := wire.NewFields(frame.Body())
			initial.set(string(fields.Text()), string(fields.Text()))
		case 'Z':
			ready = true
		}
		s.client.Out.Add(frame)
	}
	s.ledger, s.backend.In.Limit = newLedger(initial), maxServerMessage
	s.server.live.Recover()
	return errors.Join(s.client.Out.Flush(), s.client.Conn.SetDeadline(time.Time{}), conn.SetDeadline(time.Time{}))
}

// versionNumber turns "15.4 (Debian)" into 150000. No rule differs between minor versions.
func versionNumber(version string) int {
	digits := strings.IndexFunc(version+".", func(r rune) bool { return r < '0' || r > '9' })
	major, _ := strconv.Atoi(version[:digits])
	return major * 10000
}

func (s *session) loginFailed(hello *handshake.Hello, err error) {
	reason := clientFault(err)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		reason = pgerr.New(pgerr.CodeLimit, "the login took longer than limits.login_timeout").WithRule("limit.login_timeout")
	}
	s.fatal.Store(reason)
	if rejection, ok := errors.AsType[*handshake.Rejection](err); ok {
		s.client.Out.Add(rejection.Frame)
		body := rejection.Frame.Body()
		reason = pgerr.New(errorField(body, 'C'), "%s", errorField(body, 'M')).WithRule("login.server")
	}
	if reason == nil {
		// A port check, or libpq hanging up to ask its user for the password.
		if !errors.Is(err, io.EOF) {
			s.server.log.Info("a connection ended before its login", "address", s.address, "error", err)
		}
		return
	}
	s.server.telemetry.LoginFailures.Add(1)
	s.server.log.Warn("login failed", "role", hello.Params["user"], "address", s.address, "sqlstate", reason.Code, "reason", reason.Message)
	_ = s.server.audit.RecordSync(&audit.Event{
		Kind: "login", Outcome: "denied", Role: hello.Params["user"], Address: s.address, Application: hello.Params["application_name"],
		SQLState: reason.Code, Rule: reason.Rule, Message: reason.Message, Hint: reason.Hint,
	})
}

// passThrough relays a session on a database that has no sealed column.
// pgseal does not follow its transactions, so only the drain's deadline ends it.
func (s *session) passThrough() {
	s.ledger.update(func() { s.ledger.open = true })
	pump := func(from, to *wire.Link) {
		from.In.Limit, from.In.BeforeRead = maxServerMessage, to.Out.Flush
		for {
			frame, err := from.In.Next()
			if err != nil {
				return
			}
			if to.Out.Add(frame); to.Out.Full() && to.Out.Flush() != nil {
				return
			}
		}
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		pump(s.client, s.backend)
		socket.CloseWrite(s.backend.Conn)
	}()
	pump(s.backend, s.client)
	s.end(nil)
	socket.Interrupt(s.client.Conn)
	<-sent
}
