// Package socket makes reads and writes on a TCP connection cheaper where the
// system allows it. A relay spends most of its time in them.
package socket

import (
	"net"
	"time"
)

// Interrupt makes every present and future read and write fail at once.
// Unlike Close, it may be called while another goroutine uses the connection.
func Interrupt(conn net.Conn) {
	_ = conn.SetDeadline(time.Unix(1, 0))
}

// CloseWrite tells the peer that nothing more will be sent.
func CloseWrite(conn net.Conn) {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
}
