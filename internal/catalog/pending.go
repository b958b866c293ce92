package catalog

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// MarkerTable holds apply's markers. Every login may read it.
const MarkerTable = Schema + ".apply_markers"

// Pending is a marker of work in progress. It either lets a mapped Column be
// plain for now or, with no column, says that the table is Switching.
type Pending struct {
	Schema, Table, Column string
	Switching             bool
}

// MAC authenticates a marker until it expires. Without one, anyone who can
// write to the database could have a proxy send it plaintext.
func (p Pending) MAC(key []byte, expires time.Time) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(fmt.Appendf(nil, "%s\x00%s\x00%s\x00%t\x00%d", p.Schema, p.Table, p.Column, p.Switching, expires.Unix()))
	return mac.Sum(nil)
}

// LoadPending returns the markers that are authentic and have not expired, in a stable order.
func LoadPending(ctx context.Context, q Querier, key []byte) ([]Pending, error) {
	rows, _ := q.Query(ctx, `SELECT schema_name, table_name, column_name, switching, expires, mac FROM `+MarkerTable+`
		WHERE expires > pg_catalog.clock_timestamp() ORDER BY 1, 2, 3`)
	var (
		pending []Pending
		p       Pending
		expires time.Time
		mac     []byte
	)
	_, err := pgx.ForEachRow(rows, []any{&p.Schema, &p.Table, &p.Column, &p.Switching, &expires, &mac}, func() error {
		// The server's clock decides the brief Switching markers, which skew
		// must not cut short. It is not trusted with leave to write plaintext.
		if hmac.Equal(mac, p.MAC(key, expires)) && (p.Switching || time.Now().Before(expires)) {
			pending = append(pending, p)
		}
		return nil
	})
	const undefinedTable = "42P01"
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == undefinedTable {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("reading apply's markers: %w", err)
	}
	return pending, nil
}
