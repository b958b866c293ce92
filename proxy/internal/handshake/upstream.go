package handshake

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/proxy/internal/socket"
)

// dialTimeout keeps one dead host from using up the whole login time.
const dialTimeout = 10 * time.Second

// Upstream opens connections to the database server for clients.
type Upstream struct {
	Database  string
	targets   []pgconn.FallbackConfig
	directTLS bool
}

// NewUpstream takes the address and TLS settings of pgseal's own login, but
// not its credentials: a client certificate would log anybody in as pgseal.
func NewUpstream(own *pgconn.Config) *Upstream {
	u := &Upstream{Database: own.Database, directTLS: own.SSLNegotiation == "direct"}
	if u.Database == "" {
		u.Database = own.User
	}
	first := &pgconn.FallbackConfig{Host: own.Host, Port: own.Port, TLSConfig: own.TLSConfig}
	for _, target := range append([]*pgconn.FallbackConfig{first}, own.Fallbacks...) {
		anonymous := *target
		if target.TLSConfig != nil {
			anonymous.TLSConfig = target.TLSConfig.Clone()
			anonymous.TLSConfig.Certificates, anonymous.TLSConfig.GetClientCertificate = nil, nil
			anonymous.TLSConfig.DynamicRecordSizingDisabled = true
		}
		u.targets = append(u.targets, anonymous)
	}
	return u
}

// Dial connects to the first address that answers. The connection keeps the deadline.
func (u *Upstream) Dial(ctx context.Context, deadline time.Time) (net.Conn, error) {
	var failures []error
	for _, target := range u.targets {
		network, address := pgconn.NetworkAddress(target.Host, target.Port)
		conn, err := (&net.Dialer{Timeout: dialTimeout, Deadline: deadline}).DialContext(ctx, network, address)
		if err != nil {
			failures = append(failures, err)
			continue
		}
		conn = socket.Tune(conn)
		_ = conn.SetDeadline(deadline)
		if target.TLSConfig == nil {
			return conn, nil
		}
		secured, err := u.secure(conn, target.TLSConfig)
		if err == nil {
			return secured, nil
		}
		failures = append(failures, err)
		_ = conn.Close()
	}
	return nil, errors.Join(failures...)
}

func (u *Upstream) secure(conn net.Conn, settings *tls.Config) (net.Conn, error) {
	if !u.directTLS {
		if _, err := conn.Write(binary.BigEndian.AppendUint32([]byte{0, 0, 0, 8}, sslRequest)); err != nil {
			return nil, err
		}
		var answer [1]byte
		if _, err := io.ReadFull(conn, answer[:]); err != nil {
			return nil, err
		}
		if answer[0] != 'S' {
			return nil, errors.New("the server does not offer TLS")
		}
	}
	secured := tls.Client(conn, settings)
	return secured, secured.Handshake()
}

// Cancel passes a cancel request on. Clients hold the server's own keys, so
// any proxy can do this. It returns once the server has acted, as clients expect.
func (u *Upstream) Cancel(ctx context.Context, deadline time.Time, packet []byte) error {
	conn, err := u.Dial(ctx, deadline)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if _, err := conn.Write(packet); err != nil {
		return err
	}
	_, _ = conn.Read(make([]byte, 1))
	return nil
}
