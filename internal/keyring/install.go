package keyring

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
)

// Install makes the pgseal schema, the key tables and every key that the map
// needs and lacks, and grants the map's login what serving needs. It describes
// each key that it made or moved, and is safe to repeat.
func Install(ctx context.Context, pool *pgxpool.Pool, cfg *config.File) (created []Created, err error) {
	root, err := newRoot(ctx, cfg.Keys, nil)
	if err != nil {
		return nil, err
	}
	defer root.close()
	err = pgx.BeginTxFunc(ctx, pool, readCommitted, func(tx pgx.Tx) error {
		if err := lockForEdit(ctx, tx); err != nil {
			return err
		}
		if err := createSchema(ctx, tx); err != nil {
			return fmt.Errorf("creating the pgseal schema: %w", err)
		}
		if err := grant(ctx, tx, cfg.Database); err != nil {
			return fmt.Errorf("granting access to the pgseal schema: %w", err)
		}
		state, secret, err := openOrStart(ctx, tx, root)
		if err != nil {
			return err
		}
		defer clear(secret)
		editor := &Editor{State: state, root: root}
		for _, step := range installSteps(state, cfg) {
			if err := step.run(ctx, editor); err != nil {
				return err
			}
			created = append(created, step.Created)
		}
		if len(created) == 0 && state.Revision > 0 {
			return nil
		}
		return writeState(ctx, tx, state, secret)
	})
	if err != nil {
		return nil, err
	}
	return created, nil
}

// Missing describes what Install would do to the keys. It needs no root key.
func Missing(ctx context.Context, pool *pgxpool.Pool, cfg *config.File) ([]string, error) {
	s, err := readSnapshot(ctx, pool)
	if errors.Is(err, ErrNotInstalled) {
		s.State = &State{}
	} else if err != nil {
		return nil, err
	}
	var missing []string
	for _, step := range installSteps(s.State, cfg) {
		missing = append(missing, step.Description)
	}
	return missing, nil
}

// Created is a key that Install made, or moved to a renamed entry.
type Created struct {
	Entry, Description string
}

type installStep struct {
	Created
	run func(context.Context, *Editor) error
}

func installSteps(s *State, cfg *config.File) (steps []installStep) {
	claimed := map[string]bool{}
	for _, entry := range cfg.Owners() {
		claimed[entry.Name] = true
	}
	for _, entry := range cfg.Owners() {
		name := formerName(s, entry, claimed)
		if name != entry.Name {
			claimed[name] = true
			steps = append(steps, installStep{Created{entry.Name, fmt.Sprintf("keys of %s, moved from %s", entry.Name, name)},
				func(ctx context.Context, e *Editor) error { return e.rename(ctx, name, entry.Name) }})
		}
		for _, purpose := range []Purpose{Data, Index} {
			if !Uses(entry, purpose) || s.InState(name, purpose, Current) != nil {
				continue
			}
			steps = append(steps, installStep{Created{entry.Name, fmt.Sprintf("%s key of %s", purpose, entry.Name)},
				func(ctx context.Context, e *Editor) error {
					_, err := e.Generate(ctx, entry, purpose, Current)
					return err
				}})
		}
	}
	return steps
}

// Uses reports whether an entry, which may be nil, needs a current key of its own for a purpose.
func Uses(entry *config.Column, purpose Purpose) bool {
	return entry != nil && entry.Owner == entry && (purpose == Data && !entry.RecordEnvelope || purpose == Index && entry.Search)
}

// formerName returns the name that an entry's keys have now. An entry with no
// keys is a renamed one if its aad leads to keys that no entry has claimed.
func formerName(s *State, entry *config.Column, claimed map[string]bool) string {
	for _, match := range []func(*Key) bool{
		func(k *Key) bool { return k.Name == entry.Name },
		func(k *Key) bool { return !claimed[k.Name] && k.Name == entry.AAD },
		func(k *Key) bool { return !claimed[k.Name] && k.AAD == entry.AAD },
	} {
		if k := s.find(match); k != nil {
			return k.Name
		}
	}
	return entry.Name
}

// createSchema looks before it creates, because IF NOT EXISTS still demands the right to create.
func createSchema(ctx context.Context, tx pgx.Tx) error {
	var hasSchema, hasTables bool
	err := tx.QueryRow(ctx, `
		SELECT count(n.oid) > 0, count(c.oid) > 0
		FROM pg_catalog.pg_namespace n
		LEFT JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = 'keyring'
		WHERE n.nspname = 'pgseal'`).Scan(&hasSchema, &hasTables)
	if err == nil && !hasSchema {
		_, err = tx.Exec(ctx, `CREATE SCHEMA pgseal`)
	}
	if err == nil && !hasTables {
		_, err = tx.Exec(ctx, createTables)
	}
	return err
}

// grant gives out only what is lacking, so a login that owns nothing can repeat it.
func grant(ctx context.Context, tx pgx.Tx, databaseURL string) error {
	serving, err := pgconn.ParseConfig(databaseURL)
	if err != nil {
		return errors.New("the column map's database is not a connection string")
	}
	rows, _ := tx.Query(ctx, `
		SELECT 'GRANT USAGE ON SCHEMA pgseal TO PUBLIC'
		WHERE NOT pg_catalog.has_schema_privilege('public', 'pgseal', 'USAGE')
		UNION ALL
		SELECT pg_catalog.format('GRANT %s ON pgseal.%I TO %I', privilege, name, $1::text)
		FROM (VALUES ('keyring', '{SELECT}'::text[]), ('keys', '{SELECT}'), ('key_uses', '{SELECT,INSERT,UPDATE}'),
			('proxies', '{SELECT,INSERT,UPDATE,DELETE}')) needed (name, privileges), pg_catalog.unnest(privileges) privilege
		WHERE NOT pg_catalog.has_table_privilege($1::text::name, 'pgseal.' || name, privilege)`, serving.User)
	grants, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, sql := range grants {
		if _, err := tx.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

// openOrStart returns the verified keyring and its secret, or those of a new one.
func openOrStart(ctx context.Context, tx pgx.Tx, root *root) (*State, []byte, error) {
	state, err := readState(ctx, tx)
	if err == nil {
		secret, err := root.unlock(ctx, state)
		return state, secret, err
	} else if !errors.Is(err, ErrNotInstalled) {
		return nil, nil, err
	}
	// Fresh keys over old data would make lookups miss rows without a word.
	var inUse bool
	err = tx.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pgseal.keys) OR EXISTS (
			SELECT FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
			WHERE t.typnamespace = 'pgseal'::regnamespace AND pg_catalog.pg_relation_size(a.attrelid) > 0)`).Scan(&inUse)
	if err != nil {
		return nil, nil, err
	}
	if inUse {
		return nil, nil, errors.New("the database holds sealed data, but its keyring is gone; restore pgseal.keyring and pgseal.keys from a backup")
	}
	secret, wrapped, err := root.Generate(ctx, secretBinding)
	if err != nil {
		return nil, nil, fmt.Errorf("making the keyring: %w", err)
	}
	return &State{RootGeneration: 1, secret: wrapped}, secret, nil
}
