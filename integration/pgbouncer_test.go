//go:build clients

package integration

import (
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/integration/internal/harness"
	"pgseal/internal/bouncer"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// Eight clients share two of pgseal's sessions, and each must get only its own values and purpose.
func TestBehindPgBouncerInTransactionMode(t *testing.T) {
	env, proxy := harness.Start(t, peopleMap+purposeRole)
	pooler, err := bouncer.Start(t.Context(), env.DB.Cluster.Server, bouncer.Options{
		Target: proxy.Addr, Mode: "transaction", PoolSize: 2, User: "app", Password: pgtest.Password,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer pooler.Stop()
	url := pgtemp.URL(pooler.Addr, "app", pgtest.Password, env.DB.Name) + "&default_query_exec_mode=exec"
	harness.Exec(t, pgtest.Connect(t, url), peopleTable)

	var clients sync.WaitGroup
	for client := range int64(8) {
		conn := pgtest.Connect(t, url)
		clients.Go(func() {
			for id := client * 100; id < client*100+25; id++ {
				if err := writeAndReadWithPurpose(t, conn, id); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	clients.Wait()
}

func writeAndReadWithPurpose(t *testing.T, conn *pgx.Conn, id int64) error {
	const find = "SELECT notes FROM people WHERE ssn = $1"
	ctx := t.Context()
	if _, err := conn.Exec(ctx, "INSERT INTO people (id, ssn, notes) VALUES ($1, $2, $3)", id, secretOf(id), secretOf(-id)); err != nil {
		return err
	}
	var notes string
	err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL pgseal.purpose = 'test'"); err != nil {
			return err
		}
		return tx.QueryRow(ctx, find, secretOf(id)).Scan(&notes)
	})
	if err != nil || notes != secretOf(-id) {
		return fmt.Errorf("row %d reads %q: %w", id, notes, err)
	}
	if err := conn.QueryRow(ctx, find, secretOf(id)).Scan(&notes); harness.SQLState(err) != "42501" {
		return fmt.Errorf("without a purpose: %w", err)
	}
	return nil
}
