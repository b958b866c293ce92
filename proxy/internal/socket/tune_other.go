//go:build !linux || !(amd64 || arm64)

package socket

import "net"

// Tune returns conn: only Linux can say that a read has emptied the socket.
func Tune(conn net.Conn) net.Conn { return conn }
