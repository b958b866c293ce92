// Package bouncer runs PgBouncer on loopback, for tests and the benchmark.
package bouncer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"pgseal/internal/pgtemp"
)

// Options say what PgBouncer stands in front of.
type Options struct {
	Target         string // host and port
	Mode           string // session or transaction
	PoolSize       int
	User, Password string
	Cert, Key      string // allow TLS from clients, if set
}

// Bouncer is a running PgBouncer.
type Bouncer struct {
	Addr string
	cmd  *exec.Cmd
}

// Start runs PgBouncer as the system user of server, since it refuses to run as root.
func Start(ctx context.Context, server *pgtemp.Server, o Options) (*Bouncer, error) {
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			return nil, errors.New("pgbouncer is not installed")
		}
	}
	port, err := pgtemp.FreePort()
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint("bouncer", port)
	if err := configure(server, name, port, o); err != nil {
		return nil, err
	}
	var log bytes.Buffer
	b := &Bouncer{Addr: fmt.Sprint("127.0.0.1:", port), cmd: server.Command(ctx, program, name+".ini")}
	b.cmd.Stderr = &log
	if err := b.cmd.Start(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial("tcp", b.Addr); err == nil {
			return b, conn.Close()
		}
	}
	b.Stop()
	return nil, fmt.Errorf("pgbouncer did not start: %s", &log)
}

func configure(server *pgtemp.Server, name string, port int, o Options) error {
	host, targetPort, err := net.SplitHostPort(o.Target)
	if err != nil {
		return err
	}
	settings := fmt.Sprintf(`[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = %s.users
pool_mode = %s
default_pool_size = %d
server_tls_sslmode = disable
log_connections = 0
log_disconnections = 0
`, host, targetPort, port, name, o.Mode, o.PoolSize)
	if o.Cert != "" {
		settings += fmt.Sprintf("client_tls_sslmode = allow\nclient_tls_cert_file = %[1]s.crt\nclient_tls_key_file = %[1]s.key\n", name)
		for suffix, path := range map[string]string{".crt": o.Cert, ".key": o.Key} {
			content, err := os.ReadFile(path)
			if err := errors.Join(err, server.WriteFile(name+suffix, content)); err != nil {
				return err
			}
		}
	}
	return errors.Join(
		server.WriteFile(name+".ini", []byte(settings)),
		server.WriteFile(name+".users", fmt.Appendf(nil, "%q %q\n", o.User, o.Password)))
}

// PID returns the process id.
func (b *Bouncer) PID() int { return b.cmd.Process.Pid }

// Stop ends the process.
func (b *Bouncer) Stop() {
	_ = b.cmd.Process.Kill()
	_ = b.cmd.Wait()
}
