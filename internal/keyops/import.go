package keyops

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/auditdb"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// ForeignKey is a key that another system made.
type ForeignKey struct {
	Version string // as that system wrote it into its values; index keys need none
	Key     []byte
}

// Prepare makes an empty keyring and the audit tables if the database has
// none, so that keys can be imported before the first apply.
func Prepare(ctx context.Context, pool *pgxpool.Pool, cfg *config.File, confirm func(question string) error) error {
	var installed bool
	err := pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'pgseal' AND tablename = 'keyring')`).Scan(&installed)
	if err == nil && !installed {
		err = confirm("This database has no pgseal schema yet. Make it?")
	}
	if err != nil {
		return err
	}
	bare := *cfg
	bare.Columns = nil
	if _, err := keyring.Install(ctx, pool, &bare); err != nil {
		return err
	}
	return auditdb.Install(ctx, pool, cfg)
}

// ImportData adds data key versions, all or none, which then open values in the same container format.
func (o *Operator) ImportData(ctx context.Context, column string, keys []ForeignKey) error {
	entry, err := o.owner(column)
	if err != nil {
		return err
	}
	if err := o.confirm("Import %d data keys for %s?", len(keys), entry.Name); err != nil {
		return err
	}
	if err := o.importKeys(ctx, entry, keyring.Data, keys); err != nil {
		return err
	}
	return o.ring.Barrier(ctx)
}

// ImportIndex makes a key the column's index key, by rotating to it if the column has another.
func (o *Operator) ImportIndex(ctx context.Context, column string, key []byte) error {
	entry, err := o.searchable(column)
	if err != nil {
		return err
	}
	add := func() error { return o.importKeys(ctx, entry, keyring.Index, []ForeignKey{{Key: key}}) }
	return o.exclusively(ctx, func() error {
		if o.ring.View().Rotating(entry) {
			return keyring.ErrRotating(entry.Name)
		}
		current := o.ring.View().State().InState(entry.Name, keyring.Index, keyring.Current)
		if current != nil && current.Fingerprint != keyring.Fingerprint(key) {
			return o.rotateIndex(ctx, entry, false, "Import an index key for %s, and rotate to it?", add)
		}
		if err := o.confirm("Import an index key for %s?", entry.Name); err != nil {
			return err
		}
		return add()
	})
}

func (o *Operator) importKeys(ctx context.Context, entry *config.Column, purpose keyring.Purpose, keys []ForeignKey) error {
	var added []*keyring.Key
	err := o.ring.Edit(ctx, func(editor *keyring.Editor) error {
		for _, foreign := range keys {
			key, err := editor.Import(ctx, entry, purpose, foreign.Version, foreign.Key)
			if err != nil {
				return err
			}
			if key != nil {
				added = append(added, key)
			}
		}
		return nil
	})
	if err != nil {
		return o.record(event("import", entry.Name, ""), err)
	}
	for _, key := range added {
		o.report("%s: imported %s key %s, with the fingerprint %s.", entry.Name, purpose, key.Version, key.Fingerprint)
		err = errors.Join(err, o.record(event("import", entry.Name, key.Version), nil))
	}
	if known := len(keys) - len(added); known > 0 {
		o.report("%s: %d of the keys had been imported before.", entry.Name, known)
	}
	return err
}
