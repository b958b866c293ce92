package wire

import "net"

// Link is one leg of a session.
type Link struct {
	Conn net.Conn
	In   *Reader
	Out  *Writer
}

// NewLink returns a Link that reads messages of up to limit bytes.
func NewLink(conn net.Conn, limit int) *Link {
	return &Link{Conn: conn, In: NewReader(conn, limit), Out: NewWriter(conn)}
}

// Send writes one message at once.
func (l *Link) Send(message []byte) error {
	l.Out.Add(message)
	return l.Out.Flush()
}
