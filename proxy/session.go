package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"sync/atomic"
	"time"

	"pgseal/internal/access"
	"pgseal/internal/live"
	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/socket"
	"pgseal/proxy/internal/wire"
)

// farewellTimeout bounds the wait for a client to take its last messages.
const farewellTimeout = time.Second

var errShutdown = pgerr.New("57P01", "terminating connection because pgseal is shutting down")

// session is one logged-in client and its backend. Two goroutines run it:
// requests reads the client and writes the server, and replies does the
// reverse. They share only the ledger.
type session struct {
	server          *server
	login           access.Login
	address         string
	client, backend *wire.Link
	ledger          *ledger
	// admission is the state under which a statement on a converting table is on its way.
	admission atomic.Pointer[live.State]

	ctx   context.Context
	stop  context.CancelFunc
	fatal atomic.Pointer[pgerr.Error] // what to tell the client at the end
	// terminated is set once the client has left, so the backend is expected to.
	terminated atomic.Bool
	broken     bool // a write to the client failed, perhaps within a message
}

// relay runs the session to its end. noted says that the startup packet may have set a purpose or an actor.
func (s *session) relay(noted bool) {
	requests, replies := newRequests(s), newReplies(s)
	if noted {
		requests.view.observe(changesSettings | mayStatePurpose)
	}
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		err := s.guarded(requests.run)
		if errors.Is(err, io.EOF) {
			// A client that has only half closed still gets its replies.
			s.terminated.Store(true)
			socket.CloseWrite(s.backend.Conn)
			return
		}
		s.end(clientFault(err))
	}()
	s.end(serverFault(s.guarded(replies.run)))
	_ = s.client.Conn.SetReadDeadline(time.Now())
	<-sent
	replies.abandon()
	s.releaseAdmission()
}

// end stops both goroutines. The first reason given is the client's.
func (s *session) end(reason *pgerr.Error) {
	if reason != nil {
		s.fatal.CompareAndSwap(nil, reason)
	}
	s.ledger.update(func() { s.ledger.closed = true })
	s.stop()
	socket.Interrupt(s.backend.Conn)
	_ = s.client.Conn.SetWriteDeadline(time.Now().Add(farewellTimeout))
}

// guarded keeps a bug from ending the process. A panic's value may quote a
// protected one, so only the stack's function names are logged.
func (s *session) guarded(loop func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.server.log.Error("a session failed", "panic", fmt.Sprintf("%T", cause), "stack", stackArguments.ReplaceAllString(string(debug.Stack()), ""))
			err = pgerr.New(pgerr.CodeInternal, "pgseal failed while serving this connection")
		}
	}()
	return loop()
}

// clientFault says what to tell a client whose messages ended the session, if anything.
func clientFault(err error) *pgerr.Error {
	if large, ok := errors.AsType[*wire.TooLargeError](err); ok {
		return pgerr.New(pgerr.CodeLimit, "%v", large).WithHint("Send less at once, or raise limits.message_bytes.")
	}
	if errors.Is(err, wire.ErrMalformed) {
		return pgerr.New("08P01", "%v", err)
	}
	own, _ := errors.AsType[*pgerr.Error](err)
	return own
}

// serverFault says what to tell a client whose backend has gone, if anything.
func serverFault(err error) *pgerr.Error {
	if own, ok := errors.AsType[*pgerr.Error](err); ok {
		return own
	}
	_, large := errors.AsType[*wire.TooLargeError](err)
	switch {
	case errors.Is(err, errSessionClosed):
		return nil
	case large || errors.Is(err, wire.ErrMalformed):
		return pgerr.New("08P01", "the database server broke the protocol: %v", err)
	}
	return pgerr.New("08006", "pgseal lost its connection to the database server")
}

// close sends what is left and then the reason. It reads on for a moment,
// because closing with unread input resets the connection and can lose both.
func (s *session) close() {
	s.stop()
	if s.backend != nil {
		_ = s.backend.Conn.Close()
	}
	client, reason := s.client, s.fatal.Load()
	_ = client.Conn.SetDeadline(time.Now().Add(farewellTimeout))
	if reason != nil {
		client.Out.Buf = appendError(client.Out.Buf, "FATAL", reason)
	}
	if !s.broken && client.Out.Flush() == nil && reason != nil && reason != errShutdown {
		socket.CloseWrite(client.Conn)
		_, _ = io.Copy(io.Discard, struct{ io.Reader }{client.Conn})
	}
	_ = client.Conn.Close()
}
