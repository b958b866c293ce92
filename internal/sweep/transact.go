package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// The wait for a lock is short for two reasons: applications queue behind it,
// and in a deadlock this side must give way before the server picks a victim.
const (
	shortWait = `SET LOCAL lock_timeout = '200ms'`
	begin     = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0; SET LOCAL jit = off;
		SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL standard_conforming_strings = on; ` + shortWait
)

// Transact runs work in a transaction, and again for as long as it cannot get
// its locks. The subject names what it locks, for people.
func (s *Sweeper) Transact(ctx context.Context, subject string, work func(pgx.Tx) error) error {
	return s.Retry(ctx, subject, func() error {
		return pgx.BeginTxFunc(ctx, s.Pool, pgx.TxOptions{BeginQuery: begin}, work)
	})
}

// Retry repeats work that lost a contest for locks.
func (s *Sweeper) Retry(ctx context.Context, subject string, work func() error) error {
	for attempt := 1; ; attempt++ {
		err := work()
		if err == nil {
			return nil
		}
		if !HasCode(err, "55P03", "40P01") {
			return fmt.Errorf("%s: %w", subject, err)
		}
		if err := s.backOff(ctx, attempt, "a lock on "+subject); err != nil {
			return err
		}
	}
}

func (s *Sweeper) backOff(ctx context.Context, attempt int, awaited string) error {
	if attempt%30 == 8 {
		s.Note("waiting for " + awaited)
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(min(time.Duration(attempt)*50*time.Millisecond, time.Second)):
		return nil
	}
}

// HasCode reports whether err is the server's, with one of these SQLSTATEs.
func HasCode(err error, codes ...string) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, e.Code)
}

// Claim prepares a transaction to alter a table. It takes a lock that holds up
// no reader or writer, and waits long enough for autovacuum to make way.
func Claim(ctx context.Context, tx pgx.Tx, table string) error {
	_, err := tx.Exec(ctx, `SET LOCAL lock_timeout = '5s'; LOCK ONLY `+table+` IN SHARE UPDATE EXCLUSIVE MODE; `+shortWait)
	return err
}

func execAll(ctx context.Context, tx pgx.Tx, statements []string) error {
	for _, sql := range statements {
		if _, err := tx.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}
