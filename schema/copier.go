package schema

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"
)

const (
	copyHeader = "PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00"
	copyBytes  = 1 << 20
)

// copier loads rows into a table with binary COPY, a bounded buffer at a time.
// The server loads one buffer while the next is filled. Its user must end with wait.
type copier struct {
	conn  *pgconn.PgConn
	table string

	buf, sent []byte
	loading   errgroup.Group
}

// row starts a row of so many fields.
func (c *copier) row(ctx context.Context, fields int) error {
	if len(c.buf) >= copyBytes {
		if err := c.send(ctx); err != nil {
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

// send starts to load the rows so far, once those before them are in.
func (c *copier) send(ctx context.Context) error {
	if err := c.wait(); err != nil || len(c.buf) == 0 {
		return err
	}
	rows := append(c.buf, 0xff, 0xff)
	c.buf, c.sent = c.sent[:0], rows
	c.loading.Go(func() error {
		_, err := c.conn.CopyFrom(ctx, bytes.NewReader(rows), "COPY "+c.table+" FROM STDIN (FORMAT binary)")
		return err
	})
	return nil
}

// wait returns once the connection is idle, with the first error of any load.
func (c *copier) wait() error { return c.loading.Wait() }
