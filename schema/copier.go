package schema

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	copyHeader = "PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	copyBytes  = 1 << 20
)

// copier loads rows into a table with binary COPY, a bounded buffer at a time.
type copier struct {
	conn  *pgconn.PgConn
	table string
	buf   []byte
}

// row starts a row of so many fields.
func (c *copier) row(ctx context.Context, fields int) error {
	if len(c.buf) >= copyBytes {
		if err := c.flush(ctx); err != nil {
			return err
		}
	}
	if len(c.buf) == 0 {
		c.buf = append(c.buf, copyHeader...)
	}
	c.buf = binary.BigEndian.AppendUint16(c.buf, uint16(fields))
	return nil
}

// fields appends values in binary form. A nil one is empty, not NULL.
func (c *copier) fields(values ...[]byte) {
	for _, value := range values {
		c.buf = append(binary.BigEndian.AppendUint32(c.buf, uint32(len(value))), value...)
	}
}

func (c *copier) nulls(n int) {
	for range n {
		c.buf = append(c.buf, 0xff, 0xff, 0xff, 0xff)
	}
}

func (c *copier) flush(ctx context.Context) error {
	if len(c.buf) == 0 {
		return nil
	}
	_, err := c.conn.CopyFrom(ctx, bytes.NewReader(append(c.buf, 0xff, 0xff)), "COPY "+c.table+" FROM STDIN (FORMAT binary)")
	c.buf = c.buf[:0]
	return err
}
