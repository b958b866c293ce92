package keyops

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

// Reencrypt brings the values of the named columns, or of all, under their current keys.
func (o *Operator) Reencrypt(ctx context.Context, columns []string) error {
	entries := o.cfg.Owners()
	if len(columns) > 0 {
		entries = nil
	}
	for _, name := range columns {
		entry, err := o.owner(name)
		if err != nil {
			return err
		}
		entries = append(entries, entry)
	}
	return o.exclusively(ctx, func() error {
		var names []string
		for _, entry := range entries {
			t, err := o.sealedType(ctx, entry)
			if err != nil {
				return err
			}
			columns, obstacles, err := o.reach(ctx, t, true)
			if err := errors.Join(err, o.noteCaveats(ctx, columns)); err != nil {
				return err
			}
			for _, obstacle := range obstacles {
				o.note("warning: left out: %s", obstacle)
			}
			names = append(names, entry.Name)
		}
		if err := o.confirm("Re-encrypt the values of %s that are under old keys?", strings.Join(names, ", ")); err != nil {
			return err
		}
		if err := o.settle(ctx); err != nil {
			return err
		}
		var failures []error
		for _, entry := range entries {
			if ctx.Err() == nil {
				failures = append(failures, o.reencrypt(ctx, entry, o.outdated(entry)))
			}
		}
		return errors.Join(failures...)
	})
}

// outdated names the old keys rather than the current one, so that a rotation
// in the meantime does not make new values look old.
func (o *Operator) outdated(entry *config.Column) sweep.Filter {
	filters := []sweep.Filter{o.oldEnvelopes()}
	if !entry.RecordEnvelope {
		filters[0] = func(v string) string { return startsWith([]byte{0})(v) + " AND " + notShredded(v) }
	}
	for _, key := range o.ring.View().State().Keys {
		if key.Name == entry.Name && key.Purpose == keyring.Data && (key.State != keyring.Current || entry.RecordEnvelope) {
			filters = append(filters, startsWith(crypto.VersionPrefix(key.Version)))
		}
	}
	return func(v string) string {
		conditions := make([]string, len(filters))
		for i, filter := range filters {
			conditions[len(filters)-1-i] = filter(v) // the youngest key has most values
		}
		return "(" + strings.Join(conditions, " OR ") + ")"
	}
}

func (o *Operator) oldEnvelopes() sweep.Filter {
	current := literal(crypto.RecordPrefix(o.ring.View().State().RootGeneration))
	return func(v string) string { return v + ".encrypted < " + current + " AND " + notShredded(v) }
}

func notShredded(v string) string {
	return v + ".encrypted <> " + literal([]byte(crypto.Shredded))
}

func (o *Operator) reencrypt(ctx context.Context, entry *config.Column, filter sweep.Filter) error {
	t, err := o.sealedType(ctx, entry)
	if err != nil {
		return err
	}
	e := event("reencrypt", entry.Name, "")
	if key := o.ring.View().State().InState(entry.Name, keyring.Data, keyring.Current); key != nil && !entry.RecordEnvelope {
		e.KeyVersion = key.Version
	}
	var obstacles []string
	find := func() (columns []sweep.Column, err error) {
		columns, obstacles, err = o.reach(ctx, t, true)
		return columns, err
	}
	if entry.RecordEnvelope {
		err = o.outwait(ctx) // for envelopes made just before a root key rotation
	}
	if err == nil {
		e.Rows, err = o.exhaust(ctx, find, sweep.Job{Task: "re-encrypting", Filter: filter,
			Change: func(ctx context.Context, _ sweep.Column, items []*sweep.Item) error {
				return o.reseal(ctx, entry, items)
			}})
	}
	if err == nil {
		err = blocked("re-encrypt all of "+entry.Name, obstacles)
	}
	o.report("%s: %d values re-encrypted.", entry.Name, e.Rows)
	return o.record(e, err)
}

// reseal changes the member "encrypted" only, so it is right in every phase of an index rotation.
func (o *Operator) reseal(ctx context.Context, entry *config.Column, items []*sweep.Item) error {
	keys, err := o.keys(ctx, entry)
	if err != nil {
		return fmt.Errorf("%s: %w", entry.Name, err)
	}
	if entry.RecordEnvelope {
		return o.rewrapRecords(ctx, entry, keys, items)
	}
	return o.encryptAnew(ctx, entry, keys, items)
}

func (o *Operator) encryptAnew(ctx context.Context, entry *config.Column, keys *keyring.ColumnKeys, items []*sweep.Item) error {
	return o.eachOpened(ctx, entry, items, func(item *sweep.Item, value []byte) (err error) {
		if value != nil {
			item.Encrypted, err = keys.Encrypt(ctx, item.Encrypted[:0], value)
		}
		return err
	})
}

// rewrapRecords works in parallel, since every value takes a call to the key service.
func (o *Operator) rewrapRecords(ctx context.Context, entry *config.Column, keys *keyring.ColumnKeys, items []*sweep.Item) error {
	calls, ctx := errgroup.WithContext(ctx)
	calls.SetLimit(keyring.Parallel)
	for i, item := range items {
		if item.Err != nil || string(item.Encrypted) == crypto.Shredded {
			continue
		}
		calls.Go(func() error {
			if len(item.Encrypted) == 0 || item.Encrypted[0] != 0 {
				return o.encryptAnew(ctx, entry, keys, items[i:i+1])
			}
			sealed, err := keys.Rewrap(ctx, item.Encrypted)
			if err != nil {
				return mark(item, err)
			}
			item.Encrypted = sealed
			return nil
		})
	}
	return calls.Wait()
}
