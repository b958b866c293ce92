package harness

import (
	"maps"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// Proxy is one "pgseal serve". It keeps its addresses and its tap when it is
// started again.
type Proxy struct {
	*Process // the latest run
	Addr     string
	// These two are listened on if the map names ${TEST_CONSOLE} or ${TEST_TELEMETRY}.
	ConsoleAddr, TelemetryAddr string
	Tap                        *Tap
	Vars                       map[string]string // overrides Env.Vars from the next Start

	env *Env
}

// Serve starts a proxy, beside any others, and waits until it listens.
func (e *Env) Serve() *Proxy {
	e.t.Helper()
	p := e.NewProxy()
	p.Start()
	return p
}

// NewProxy returns a proxy that is not started yet, so that its Vars can be changed.
func (e *Env) NewProxy() *Proxy {
	e.t.Helper()
	p := &Proxy{
		Addr: FreeAddr(e.t), ConsoleAddr: FreeAddr(e.t), TelemetryAddr: FreeAddr(e.t),
		Tap: NewTap(e.t, e.DB.Cluster.Addr()), env: e,
	}
	p.Vars = map[string]string{
		"TEST_LISTEN":    p.Addr,
		"TEST_CONSOLE":   p.ConsoleAddr,
		"TEST_TELEMETRY": p.TelemetryAddr,
		"TEST_SERVER":    p.Tap.Addr,
	}
	return p
}

// Start runs the proxy and waits until it listens.
func (p *Proxy) Start() {
	t := p.env.t
	t.Helper()
	vars := map[string]string{
		"TEST_DATABASE": strings.Replace(p.env.Vars["TEST_DATABASE"], p.env.DB.Cluster.Addr(), p.Vars["TEST_SERVER"], 1),
	}
	maps.Copy(vars, p.Vars)
	run := StartProcess(t, p.env.command(vars, "serve"))
	t.Cleanup(func() {
		if canary := FindCanary([]byte(run.Log())); canary != "" {
			t.Errorf("LEAK: %q is in the proxy's log", canary)
		}
	})
	p.Process = run
	run.await("it listens", func() bool { return Listening(p.Addr) })
}

// Stop sends SIGTERM and waits for a clean exit.
func (p *Proxy) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Succeed()
}

// Reload sends SIGHUP, and does not wait for its effect.
func (p *Proxy) Reload() {
	p.t.Helper()
	p.Signal(syscall.SIGHUP)
}

// URL returns a role's connection string through the proxy. It ends in
// "?sslmode=disable", so more parameters follow an "&".
func (p *Proxy) URL(user string) string {
	return pgtemp.URL(p.Addr, user, pgtest.Password, p.env.DB.Name)
}

// Connect logs in through the proxy until the test ends.
func (p *Proxy) Connect(user string) *pgx.Conn {
	p.env.t.Helper()
	return pgtest.Connect(p.env.t, p.URL(user))
}

// FreeAddr returns a loopback address that nothing listens on.
func FreeAddr(t testing.TB) string {
	t.Helper()
	port, err := pgtemp.FreePort()
	if err != nil {
		t.Fatal(err)
	}
	return net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
}

// Listening reports whether addr accepts a TCP connection.
func Listening(addr string) bool {
	conn, err := net.Dial("tcp", addr)
	return err == nil && conn.Close() == nil
}
