package schema

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/catalog"
)

const (
	// A run that fails leaves the application working until someone can look at it.
	plaintextLife = 24 * time.Hour
	// A run that is killed holds the application's statements no longer than this.
	switchingLife = 10 * time.Second
	renewEvery    = 2 * time.Second
)

const createMarkers = `CREATE TABLE ` + catalog.MarkerTable + ` (
	schema_name text, table_name text, column_name text, switching boolean NOT NULL, expires timestamptz NOT NULL, mac bytea NOT NULL,
	PRIMARY KEY (schema_name, table_name, column_name));
GRANT SELECT ON ` + catalog.MarkerTable + ` TO PUBLIC`

// markers tells proxies what is in progress. See catalog.Pending.
type markers struct {
	pool *pgxpool.Pool
	key  []byte

	mu      sync.Mutex
	pending []catalog.Pending
	until   time.Time // the switching markers last at least this long
	lapsed  bool      // since the last set, a renewal has come too late
}

// set replaces the markers.
func (m *markers) set(ctx context.Context, pending []catalog.Pending) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pending = pending
	err := m.write(ctx)
	m.lapsed = false
	return err
}

// confirm renews the markers, and fails if they have not held without a break
// since set. After a break, statements in plaintext may be waiting for the lock.
func (m *markers) confirm(ctx context.Context) error {
	if err := m.renew(ctx); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.lapsed {
		return errors.New("the switch was undone, because this command stalled and the proxies stopped holding statements back")
	}
	return nil
}

// keepAlive renews the markers until ctx ends or a renewal fails.
func (m *markers) keepAlive(ctx context.Context) error {
	for sleep(ctx, renewEvery) == nil {
		if err := m.renew(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (m *markers) renew(ctx context.Context) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.pending) == 0 {
		return nil
	}
	return m.write(ctx)
}

func (m *markers) write(ctx context.Context) error {
	// A write that takes longer has let the markers lapse, and the switch must not go on.
	ctx, cancel := context.WithTimeout(ctx, switchingLife-renewEvery)
	defer cancel()
	began := time.Now()
	err := pgx.BeginFunc(ctx, m.pool, func(tx pgx.Tx) error {
		var now time.Time
		if err := tx.QueryRow(ctx, `WITH old AS (DELETE FROM `+catalog.MarkerTable+`) SELECT clock_timestamp()`).Scan(&now); err != nil {
			return err
		}
		batch := &pgx.Batch{}
		for _, p := range m.pending {
			expires := now.Add(plaintextLife)
			if p.Switching {
				expires = now.Add(switchingLife)
			}
			batch.Queue(`INSERT INTO `+catalog.MarkerTable+` VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`,
				p.Schema, p.Table, p.Column, p.Switching, expires, p.MAC(m.key, expires))
		}
		return tx.SendBatch(ctx, batch).Close()
	})
	if err != nil {
		return fmt.Errorf("telling the proxies what is in progress: %w", err)
	}
	m.lapsed = m.lapsed || time.Now().After(m.until)
	m.until = began.Add(switchingLife)
	return nil
}

// without returns the markers that are not for these relations.
func without(pending, relations []catalog.Pending) []catalog.Pending {
	return slices.DeleteFunc(slices.Clone(pending), func(p catalog.Pending) bool {
		return slices.Contains(relations, switching(p.Schema, p.Table))
	})
}

func switching(schema, name string) catalog.Pending {
	return catalog.Pending{Schema: schema, Table: name, Switching: true}
}
