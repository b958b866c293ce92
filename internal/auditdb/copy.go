package auditdb

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
)

const (
	copyBytes = 1 << 20         // in one INSERT
	copyTurn  = 4 * time.Second // then the next checkpoint gets its turn
)

var errBehind = errors.New("the copy in pgseal.audit_log is still catching up")

// copier fills pgseal.audit_log from the file, not from memory, so an outage
// of the database or a crash delays the copy and loses nothing.
type copier struct {
	pool   *pgxpool.Pool
	reader audit.Reader
	placed bool // the reader starts where the table ends

	chains, lines []string
	seqs          []uint64
	times         []time.Time
	bytes         int
}

func (c *copier) catchUp(ctx context.Context, head audit.Checkpoint) error {
	if !c.placed {
		err := c.pool.QueryRow(ctx, `SELECT coalesce(max(seq), 0) FROM pgseal.audit_log WHERE chain = $1 AND seq <= $2`,
			head.Chain, head.Seq).Scan(&c.reader.After)
		if err != nil {
			return err
		}
		c.placed = true
	}
	start := time.Now()
	err := c.reader.Read(ctx, func(r *audit.Record, line []byte) error {
		if c.bytes >= copyBytes {
			if err := c.flush(ctx); err != nil {
				return err
			}
			if time.Since(start) > copyTurn {
				return errBehind
			}
		}
		c.chains, c.seqs = append(c.chains, r.Chain), append(c.seqs, r.Seq)
		c.times, c.lines = append(c.times, r.Time), append(c.lines, string(line))
		c.bytes += len(line)
		return nil
	})
	if err != nil {
		return err
	}
	return c.flush(ctx)
}

func (c *copier) flush(ctx context.Context) error {
	if c.bytes == 0 {
		return nil
	}
	// Another process on the same file may have copied these already.
	_, err := c.pool.Exec(ctx, `
		INSERT INTO pgseal.audit_log
		SELECT chain, seq, time, line::json
		FROM unnest($1::text[], $2::bigint[], $3::timestamptz[], $4::text[]) AS r (chain, seq, time, line)
		ON CONFLICT DO NOTHING`, c.chains, c.seqs, c.times, c.lines)
	if err == nil {
		c.chains, c.seqs, c.times, c.lines, c.bytes = nil, nil, nil, nil, 0
	}
	return err
}

// ReadCopy visits every proxy's records from since on, oldest first. It
// returns how many rows it passed over because they fail their MAC.
func ReadCopy(ctx context.Context, pool *pgxpool.Pool, key []byte, since time.Time, visit func(*audit.Record) error) (skipped int, err error) {
	var row audit.Record
	var line []byte
	rows, _ := pool.Query(ctx, `SELECT chain, seq, record::text FROM pgseal.audit_log WHERE time >= $1 ORDER BY time, chain, seq`, since)
	_, err = pgx.ForEachRow(rows, []any{&row.Chain, &row.Seq, &line}, func() error {
		if r, err := audit.Parse(line, key); err == nil && r.Chain == row.Chain && r.Seq == row.Seq {
			return visit(r)
		}
		skipped++
		return nil
	})
	if err != nil {
		return skipped, fmt.Errorf("read pgseal.audit_log: %w", err)
	}
	return skipped, nil
}
