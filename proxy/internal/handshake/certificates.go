package handshake

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"pgseal/internal/config"
)

// Certificates serves the client leg's TLS settings, and reads their files again when those change.
type Certificates struct {
	Log *slog.Logger

	mu      sync.Mutex
	stamp   string
	current *tls.Config
}

// Config returns nil when TLS is not configured. While the files are being
// replaced they may not match, and then the last good settings stay.
func (c *Certificates) Config(files config.TLS) (*tls.Config, error) {
	if files.Cert == "" {
		return nil, nil
	}
	stamp := ""
	for _, path := range []string{files.Cert, files.Key, files.ClientCA} {
		if info, err := os.Stat(path); err == nil {
			stamp += fmt.Sprintln(path, info.Size(), info.ModTime().UnixNano())
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current != nil && stamp == c.stamp {
		return c.current, nil
	}
	c.stamp = stamp
	loaded, err := load(files)
	switch {
	case err == nil:
		c.current = loaded
	case c.current == nil:
		return nil, err
	default:
		c.Log.Error("the TLS files were not reloaded; the old ones stay", "error", err)
	}
	return c.current, nil
}

func load(files config.TLS) (*tls.Config, error) {
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if err != nil {
		return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
	}
	settings := &tls.Config{
		Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12, NextProtos: []string{alpn},
		// A resumed session would outlive a replaced certificate.
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
	}
	if files.ClientCA == "" {
		return settings, nil
	}
	authorities, err := os.ReadFile(files.ClientCA)
	if err != nil {
		return nil, fmt.Errorf("tls.client_ca: %w", err)
	}
	settings.ClientAuth, settings.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
	if !settings.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("tls.client_ca: %s holds no PEM certificate", files.ClientCA)
	}
	return settings, nil
}
