package schema

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/catalog"
	"pgseal/internal/pgtest"
)

func TestLateRenewalDoesNotMendLapsedMarkers(t *testing.T) {
	ctx := t.Context()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	pool, err := pgxpool.New(ctx, pgtest.NewDatabase(t).URL("app"))
	must(err)
	defer pool.Close()
	must(execAll(ctx, pool, "CREATE SCHEMA pgseal", createMarkers))
	m, held := &markers{pool: pool, key: []byte("key")}, []catalog.Pending{switching("public", "people")}
	must(m.set(ctx, held))
	must(m.confirm(ctx))

	m.until = time.Now().Add(-time.Second) // as after a process was frozen
	must(m.renew(ctx))
	if m.confirm(ctx) == nil {
		t.Error("the switch may commit although its markers lapsed")
	}

	must(m.set(ctx, held))
	must(m.confirm(ctx))
}
