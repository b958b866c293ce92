package keyops

import (
	"context"
	"errors"
	"fmt"

	"pgseal/crypto"
	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

// preflight reports all that the rotation could not carry, before it changes anything.
func (r *rotation) preflight(ctx context.Context) error {
	if other := r.ring.View().State().Rotating(); other != nil && other.Name != r.entry.Name {
		return keyring.ErrRotating(other.Name)
	}
	columns, obstacles, err := r.reach(ctx, r.typ, true)
	if err != nil {
		return err
	}
	for _, check := range []func(context.Context, []sweep.Column) ([]string, error){r.unowned, r.unopenable, r.unmovable} {
		found, err := check(ctx, columns)
		if err != nil {
			return err
		}
		obstacles = append(obstacles, found...)
	}
	if err := blocked("rotate the index key of "+r.entry.Name, obstacles); err != nil {
		return err
	}
	return errors.Join(r.noteCaveats(ctx, columns), r.noteOpaqueRoutines(ctx))
}

func (r *rotation) unowned(ctx context.Context, columns []sweep.Column) ([]string, error) {
	obstacles, err := r.strings(ctx, `SELECT format('type %s: this login does not own it', oid::regtype)
		FROM pg_type WHERE oid = $1 AND NOT pg_has_role(typowner, 'USAGE')`, r.typ.OID)
	for _, c := range columns {
		if !c.Owned {
			obstacles = append(obstacles, c.Table+": this login does not own it, so cannot build its indexes")
		}
	}
	return obstacles, err
}

func (r *rotation) unopenable(ctx context.Context, columns []sweep.Column) (obstacles []string, err error) {
	for _, key := range r.ring.View().State().Keys {
		if key.Name != r.entry.Name || key.Purpose != keyring.Data || key.State != keyring.Disabled {
			continue
		}
		n, err := r.count(ctx, columns, startsWith(crypto.VersionPrefix(key.Version)))
		if err != nil {
			return nil, err
		}
		if n > 0 {
			obstacles = append(obstacles, fmt.Sprintf("key %s: it is disabled, so %d values cannot be hashed", key.Version, n))
		}
	}
	return obstacles, nil
}

func (r *rotation) unmovable(ctx context.Context, _ []sweep.Column) ([]string, error) {
	forth, err := r.dependents(ctx, toNextHash)
	if err != nil {
		return nil, err
	}
	back, err := r.dependents(ctx, toHash)
	return obstaclesOf(append(forth, back...)), err
}
