package auditdb

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/config"
)

const (
	undefinedTable      = "42P01"
	readOnlyTransaction = "25006"

	saveTimeout = 10 * time.Second
)

// store is one log's view of the tables.
type store struct {
	pool     *pgxpool.Pool
	key      []byte
	location string // host and path: how a log that is gone altogether is missed
}

func newStore(pool *pgxpool.Pool, cfg *config.File, key []byte) (*store, error) {
	host, err := os.Hostname()
	if err != nil {
		return nil, err
	}
	path, err := filepath.Abs(cfg.Audit.File)
	if err != nil {
		return nil, err
	}
	return &store{pool, key, fmt.Sprintf("%s:%+q", host, path)}, nil
}

// Open opens the map's audit log with its checkpoints and, if the map asks for
// it, its copy. Close the log before the pool.
func Open(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, key []byte) (*audit.Log, error) {
	s, err := newStore(pool, cfg, key)
	if err != nil {
		return nil, err
	}
	known, err := s.load(ctx)
	if hasCode(err, undefinedTable) {
		if err = Install(ctx, pool, cfg); err != nil {
			err = fmt.Errorf("%w; run pgseal apply", err)
		}
	}
	if err != nil {
		return nil, err
	}
	copies := &copier{pool: pool, reader: audit.Reader{Path: cfg.Audit.File, Key: key}}
	return audit.Open(audit.Options{
		Path: cfg.Audit.File, Key: key, RotateBytes: cfg.Audit.RotateBytes, Checkpoints: known.authentic,
		SaveCheckpoint: func(c audit.Checkpoint) error {
			// The last checkpoint is saved after a signal has ended ctx.
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), saveTimeout)
			defer cancel()
			err := s.save(ctx, c)
			if err == nil && cfg.Audit.Table {
				err = copies.catchUp(ctx, c)
			}
			if hasCode(err, readOnlyTransaction) {
				return nil // a replica: the file stands alone
			}
			return err
		},
	})
}

// Verify checks the map's audit log against its checkpoints. Records older than since may have been archived.
func Verify(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, key []byte, since time.Time) (*audit.Report, error) {
	s, err := newStore(pool, cfg, key)
	if err != nil {
		return nil, err
	}
	known, err := s.load(ctx)
	if err != nil {
		return nil, err
	}
	report, err := audit.Verify(ctx, audit.VerifyOptions{
		Path: cfg.Audit.File, Key: key, Checkpoints: known.authentic, Expected: known.here, Since: since,
	})
	if err != nil {
		return nil, err
	}
	for _, row := range known.forged {
		if row.Chain == report.Chain || row.location == s.location {
			report.Problems = append(report.Problems, audit.Finding{
				Kind: "edited", File: "pgseal.audit_checkpoints",
				Message: fmt.Sprintf("the checkpoint of chain %.16q was edited: it does not match its MAC", row.Chain),
			})
		}
	}
	return report, nil
}

type checkpointRow struct {
	audit.Checkpoint
	location string
}

type checkpoints struct {
	authentic []audit.Checkpoint
	here      []string // the chains, among authentic, last written at the store's location
	forged    []checkpointRow
}

func (s *store) load(ctx context.Context) (known checkpoints, err error) {
	var row checkpointRow
	var tag []byte
	rows, _ := s.pool.Query(ctx, `SELECT chain, seq, mac, time, location, tag FROM pgseal.audit_checkpoints ORDER BY time`)
	_, err = pgx.ForEachRow(rows, []any{&row.Chain, &row.Seq, &row.MAC, &row.Time, &row.location, &tag}, func() error {
		if !hmac.Equal(tag, s.tag(row)) {
			known.forged = append(known.forged, row)
			return nil
		}
		known.authentic = append(known.authentic, row.Checkpoint)
		if row.location == s.location {
			known.here = append(known.here, row.Chain)
		}
		return nil
	})
	if err != nil {
		return known, fmt.Errorf("read the audit checkpoints: %w", err)
	}
	return known, nil
}

func (s *store) save(ctx context.Context, c audit.Checkpoint) error {
	c.Time = c.Time.Truncate(time.Microsecond)
	_, err := s.pool.Exec(ctx, `
		INSERT INTO pgseal.audit_checkpoints AS c VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (chain) DO UPDATE SET seq = $2, mac = $3, time = $4, location = $5, tag = $6 WHERE c.seq < $2`,
		c.Chain, c.Seq, c.MAC, c.Time, s.location, s.tag(checkpointRow{c, s.location}))
	return err
}

// tag authenticates a row, so that the database cannot move the chain. No record starts as its input does.
func (s *store) tag(row checkpointRow) []byte {
	mac := hmac.New(sha256.New, s.key)
	mac.Write(fmt.Appendf(nil, "checkpoint %+q %d %+q %d %+q", row.Chain, row.Seq, row.MAC, row.Time.UnixMicro(), row.location))
	return mac.Sum(nil)
}
