package keyops

import (
	"context"
	"errors"
	"fmt"

	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// RotateData gives a column a new data key, and returns when every proxy seals with it.
func (o *Operator) RotateData(ctx context.Context, column string) error {
	entry, err := o.owner(column)
	if err != nil {
		return err
	}
	if entry.RecordEnvelope {
		return fmt.Errorf("every value of %s has a key of its own; `pgseal keys rotate --root` wraps those anew", entry.Name)
	}
	if _, err := o.ring.View().Column(entry); err != nil {
		return fmt.Errorf("%w; run `pgseal apply`", err)
	}
	if err := o.confirm("Rotate the data key of %s?", entry.Name); err != nil {
		return err
	}
	if err := o.rotateData(ctx, entry); err != nil {
		return err
	}
	if err := o.ring.Barrier(ctx); err != nil {
		return err
	}
	o.report("Stored values keep their keys until `pgseal keys reencrypt %s`.", entry.Name)
	return nil
}

func (o *Operator) rotateData(ctx context.Context, entry *config.Column) error {
	e := event("rotate", entry.Name, "")
	err := o.ring.Edit(ctx, func(keys *keyring.Editor) error {
		key, err := keys.Generate(ctx, entry, keyring.Data, keyring.Current)
		if err == nil {
			e.KeyVersion = key.Version
		}
		return err
	})
	if err == nil {
		o.report("%s: new values are sealed with key %s.", entry.Name, e.KeyVersion)
	}
	return o.record(e, err)
}

// RotateRoot wraps every key, per-record keys too, under the newest root key of the map's provider.
func (o *Operator) RotateRoot(ctx context.Context) error {
	keys := o.cfg.Keys
	if (keys.Name == "env" || keys.Name == "file") && keys.Previous == nil {
		return errors.New("the map names one root key, so there is none to move to; put the new one under keys, and the old one under keys.previous")
	}
	return o.exclusively(ctx, func() error {
		var enveloped []*config.Column
		for _, entry := range o.cfg.Owners() {
			// An entry may hold envelopes from before the map was changed.
			switch has, err := o.hasEnvelopes(ctx, entry); {
			case err != nil:
				return err
			case has:
				enveloped = append(enveloped, entry)
			}
		}
		if err := o.confirm("Wrap every key under the newest root key of provider %s?", keys.Name); err != nil {
			return err
		}
		if err := o.rewrapKeyring(ctx); err != nil {
			return err
		}
		for _, entry := range enveloped {
			if err := o.reencrypt(ctx, entry, o.oldEnvelopes()); err != nil {
				return fmt.Errorf("per-record keys still need the old root key: %w", err)
			}
		}
		o.report("This database no longer needs the old root key. Backups taken before now still do.")
		return nil
	})
}

func (o *Operator) hasEnvelopes(ctx context.Context, entry *config.Column) (bool, error) {
	t, err := o.sealedType(ctx, entry)
	if errors.Is(err, errNoType) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	columns, obstacles, err := o.reach(ctx, t, true)
	if err != nil {
		return false, err
	}
	if !entry.RecordEnvelope {
		if n, err := o.count(ctx, columns, startsWith([]byte{0})); err != nil || n == 0 {
			return false, err
		}
	}
	return true, errors.Join(blocked("reach every per-record key of "+entry.Name, obstacles), o.noteCaveats(ctx, columns))
}

// rewrapKeyring first has the proxies try the new root key: one that could
// not use it would lose its keys at its next root check.
func (o *Operator) rewrapKeyring(ctx context.Context) error {
	before := o.ring.View().State().RootVersion()
	err := o.ring.Edit(ctx, func(keys *keyring.Editor) error { return keys.SetProbe(ctx) })
	if err == nil {
		if err = o.ring.AwaitProbe(ctx); err != nil {
			err = errors.Join(err, o.ring.Edit(ctx, func(keys *keyring.Editor) error {
				keys.ClearProbe()
				return nil
			}))
		}
	}
	if err == nil {
		err = o.ring.Edit(ctx, func(keys *keyring.Editor) error { return keys.Rewrap(ctx) })
	}
	e := event("rotate-root", "", o.cfg.Keys.KeyID)
	if e.KeyVersion == "" {
		e.KeyVersion = o.ring.View().State().RootVersion()
	}
	if err := o.record(e, err); err != nil {
		return err
	}
	o.report("The keyring is wrapped under root key %s.", e.KeyVersion)
	if e.KeyVersion == before {
		o.note("warning: that is the root key it had before; to change it, add a new version first")
	}
	if err := o.ring.Barrier(ctx); err != nil {
		return err
	}
	o.scrubKeyTables(ctx)
	return nil
}
