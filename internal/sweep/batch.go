package sweep

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"pgseal/internal/sqltype"
)

const (
	tidSize, xidSize = 6, 4
	binaryFormat     = pgx.BinaryFormatCode
)

// batch holds the rows of one step, and reuses their buffers for the next.
// Values travel in binary. Arrays travel as text, because PostgreSQL has no
// array of arrays to send them back in.
type batch struct {
	column Column
	rows   []row
	items  []*Item
	spare  []*Item
	size   int
	buffer []byte
}

type row struct {
	tid   pgtype.TID
	id    [tidSize + xidSize]byte // ctid and xmin, which together name one version of the row
	items []*Item                 // the value, or the elements of array that are not NULL
	array sqltype.Array
}

func (r *row) failure() error {
	for _, item := range r.items {
		if item.Err != nil {
			return item.Err
		}
	}
	return nil
}

func (b *batch) read(ctx context.Context, tx pgx.Tx, filter Filter, after, before pgtype.TID, limit string) error {
	c := b.column
	value, condition := "t."+c.Name, filter("(t."+c.Name+")")
	if c.Array {
		condition = fmt.Sprintf(`EXISTS (SELECT FROM (SELECT unnest(%s) AS v) e WHERE %s)`, value, filter("(e.v)"))
		value += "::text"
	}
	sql := fmt.Sprintf(`SELECT t.ctid, t.xmin, %s FROM ONLY %s t WHERE t.ctid > '(%d,%d)' AND t.ctid < '(%d,0)' AND (%s) AND (%s) %s`,
		value, c.Table, after.BlockNumber, after.OffsetNumber, before.BlockNumber, condition, c.rowCondition(), limit)

	b.spare = append(b.spare, b.items...)
	if b.size >= batchBytes { // large buffers would pile up
		b.spare, b.buffer = nil, nil
	}
	b.rows, b.items, b.size = b.rows[:0], nil, 0
	reader := tx.Conn().PgConn().ExecParams(ctx, sql, nil, nil, nil, []int16{binaryFormat})
	var err error
	for err == nil && b.size < batchBytes && reader.NextRow() {
		err = b.add(reader.Values())
	}
	_, closeErr := reader.Close()
	return errors.Join(err, closeErr)
}

func (b *batch) add(fields [][]byte) (err error) {
	if len(fields) != 3 || len(fields[0]) != tidSize || len(fields[1]) != xidSize {
		return errors.New("the server sent a malformed row")
	}
	r := row{tid: pgtype.TID{BlockNumber: binary.BigEndian.Uint32(fields[0]), OffsetNumber: binary.BigEndian.Uint16(fields[0][4:]), Valid: true}}
	copy(r.id[copy(r.id[:], fields[0]):], fields[1])
	first := len(b.items)
	if !b.column.Array {
		item := b.newItem()
		item.Err = item.ParseBinary(fields[2])
	} else if r.array, err = sqltype.ParseArrayText(bytes.Clone(fields[2])); err != nil {
		return err
	}
	for _, element := range r.array.Elems {
		if element != nil {
			item := b.newItem()
			item.Err = item.ParseText(element)
		}
	}
	r.items = b.items[first:]
	b.rows, b.size = append(b.rows, r), b.size+len(fields[2])
	return nil
}

func (b *batch) newItem() (item *Item) {
	if n := len(b.spare); n > 0 {
		item, b.spare = b.spare[n-1], b.spare[:n-1]
		item.Null = false
	} else {
		item = &Item{}
	}
	b.items = append(b.items, item)
	return item
}

// encode returns the row's new value, which is nil for NULL.
func (b *batch) encode(r *row) []byte {
	if !b.column.Array {
		if r.items[0].Null {
			return nil
		}
		start := len(b.buffer)
		b.buffer = r.items[0].AppendBinary(b.buffer)
		return b.buffer[start:]
	}
	items := r.items
	for i, element := range r.array.Elems {
		if element == nil {
			continue
		}
		if r.array.Elems[i] = nil; !items[0].Null {
			r.array.Elems[i] = items[0].AppendText(nil)
		}
		items = items[1:]
	}
	return r.array.AppendText(nil)
}

// write stores the rows that are as they were read, and returns how many values those hold.
func (b *batch) write(ctx context.Context, tx pgx.Tx, rows []*row) (int64, error) {
	if len(rows) == 0 {
		return 0, nil
	}
	c := b.column
	b.buffer = b.buffer[:0]
	tids, xids, values := make([][]byte, len(rows)), make([][]byte, len(rows)), make([][]byte, len(rows))
	items := 0
	for i, r := range rows {
		tids[i], xids[i], values[i] = r.id[:tidSize], r.id[tidSize:], b.encode(r)
		items += len(r.items)
	}
	sentAs, sentOID, cast := c.Type.Name, c.Type.OID, ""
	if c.Array {
		sentAs, sentOID, cast = "text", pgtype.TextOID, "::"+c.Type.Name+"[]"
	}
	sql := fmt.Sprintf(`
		UPDATE ONLY %s t SET %s = u.value%s
		FROM (SELECT unnest($1::tid[]) AS tid, unnest($2::xid[]) AS xid, unnest($3::%s[]) AS value) u
		WHERE t.ctid = u.tid AND t.xmin = u.xid`, c.Table, c.Name, cast, sentAs)
	params := [][]byte{list(tids, pgtype.TIDOID), list(xids, pgtype.XIDOID), list(values, sentOID)}
	tag, err := tx.Conn().PgConn().ExecParams(ctx, sql, params, nil, []int16{binaryFormat}, nil).Close()
	// The server counts rows. For arrays, where some were skipped, this is an estimate.
	return tag.RowsAffected() * int64(items) / int64(len(rows)), err
}

func list(elements [][]byte, oid uint32) []byte {
	return sqltype.Array{Dims: []sqltype.Dim{{Len: int32(len(elements)), Lower: 1}}, Elems: elements}.AppendBinary(nil, oid)
}
