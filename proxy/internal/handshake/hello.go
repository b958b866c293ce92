// Package handshake takes a connection from its first byte to the server's
// AuthenticationOk. PostgreSQL decides who logs in; pgseal relays the exchange.
package handshake

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"

	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/wire"
)

const (
	cancelRequest = 80877102
	sslRequest    = 80877103
	gssRequest    = 80877104

	maxStartupBytes = 10000 // the server's own limit
	tlsHandshake    = 0x16  // the first byte of direct TLS, and of no valid length
	alpn            = "postgresql"
)

// Hello is a client's opening: a startup packet or a cancel request.
type Hello struct {
	Conn   net.Conn // with TLS, if the client asked for it
	Packet []byte   // as it came, for the server

	Cancel bool
	// Params holds the last value of each name, which is the one that the server takes.
	Params map[string]string

	TLS         bool
	Certificate *x509.Certificate // the client's, verified
	presented   []byte            // pgseal's own
}

// Greet reads a client's opening. The Hello is never nil, so that an error can be sent on its Conn.
//
// It reads no byte past the packet at hand, so nothing that was sent in the
// clear can be mistaken for what TLS protects.
func Greet(conn net.Conn, config func() (*tls.Config, error)) (*Hello, error) {
	h := &Hello{Conn: conn}
	asked := map[uint32]bool{}
	for {
		var length [4]byte
		if _, err := io.ReadFull(h.Conn, length[:]); err != nil {
			return h, err
		}
		if length[0] == tlsHandshake && len(asked) == 0 {
			asked[sslRequest], asked[gssRequest] = true, true
			if err := h.acceptDirectTLS(length[:], config); err != nil {
				return h, err
			}
			continue
		}
		size := binary.BigEndian.Uint32(length[:])
		if size < 8 || size > maxStartupBytes {
			return h, fmt.Errorf("%w: invalid length of startup packet", wire.ErrMalformed)
		}
		h.Packet = append(length[:], make([]byte, size-4)...)
		if _, err := io.ReadFull(h.Conn, h.Packet[4:]); err != nil {
			return h, err
		}
		code := binary.BigEndian.Uint32(h.Packet[4:])
		if code != sslRequest && code != gssRequest || asked[code] || h.TLS {
			return h, h.decode(code)
		}
		asked[code] = true
		if err := h.negotiate(code, config); err != nil {
			return h, err
		}
	}
}

func (h *Hello) negotiate(code uint32, config func() (*tls.Config, error)) error {
	settings, err := config()
	if err != nil {
		return err
	}
	if code == gssRequest || settings == nil {
		_, err := h.Conn.Write([]byte{'N'})
		return err
	}
	if _, err := h.Conn.Write([]byte{'S'}); err != nil {
		return err
	}
	_, err = h.secure(h.Conn, settings)
	return err
}

func (h *Hello) acceptDirectTLS(read []byte, config func() (*tls.Config, error)) error {
	settings, err := config()
	if err != nil {
		return err
	}
	if settings == nil {
		return fmt.Errorf("the client began with TLS, which is not configured")
	}
	state, err := h.secure(&replayed{h.Conn, bytes.NewReader(read)}, settings)
	if err == nil && state.NegotiatedProtocol != alpn {
		err = pgerr.New("08P01", "a direct TLS connection needs the ALPN protocol %q", alpn)
	}
	return err
}

func (h *Hello) secure(conn net.Conn, settings *tls.Config) (tls.ConnectionState, error) {
	secured := tls.Server(conn, settings)
	if err := secured.Handshake(); err != nil {
		return tls.ConnectionState{}, fmt.Errorf("TLS handshake: %w", err)
	}
	state := secured.ConnectionState()
	h.Conn, h.TLS, h.presented = secured, true, settings.Certificates[0].Certificate[0]
	if len(state.VerifiedChains) > 0 {
		h.Certificate = state.VerifiedChains[0][0]
	}
	return state, nil
}

// replayed gives back the bytes that were read to tell TLS from a startup packet.
type replayed struct {
	net.Conn
	first *bytes.Reader
}

func (r *replayed) Read(p []byte) (int, error) {
	if r.first.Len() > 0 {
		return r.first.Read(p)
	}
	return r.Conn.Read(p)
}

// decode leaves the minor version to the server, which negotiates down.
func (h *Hello) decode(code uint32) error {
	if h.Cancel = code == cancelRequest; h.Cancel {
		return nil
	}
	if code>>16 != 3 {
		return pgerr.New(pgerr.CodeUnsupported, "unsupported frontend protocol %d.%d: pgseal supports 3.x", code>>16, code&0xffff)
	}
	h.Params = map[string]string{}
	fields := wire.NewFields(h.Packet[8:])
	for name := fields.Text(); len(name) > 0; name = fields.Text() {
		h.Params[string(name)] = string(fields.Text())
	}
	if fields.Err() != nil {
		return fmt.Errorf("%w: invalid startup packet layout", wire.ErrMalformed)
	}
	return nil
}

// Database returns the database that the client asks for.
func (h *Hello) Database() string {
	if name := h.Params["database"]; name != "" {
		return name
	}
	return h.Params["user"]
}

// Replication reports whether the client asks for anything but an ordinary session.
func (h *Hello) Replication() bool {
	value, asked := h.Params["replication"]
	switch strings.ToLower(value) {
	case "false", "off", "no", "0":
		return false
	}
	return asked
}

// Mentions reports whether a parameter's name or the options hold a word.
func (h *Hello) Mentions(word string) bool {
	return bytes.Contains(bytes.ToLower(h.Packet), []byte(word))
}
