package keyops

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"pgseal/audit"
	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
)

// target is a key version. Its entry is nil if the map no longer has one.
type target struct {
	*keyring.Key
	entry *config.Column
}

func (t target) String() string { return fmt.Sprintf("key %s of %s", t.Version, t.Name) }

func (t target) inUse() bool {
	return t.State == keyring.Next || t.State == keyring.Current && keyring.Uses(t.entry, t.Purpose)
}

func (t target) rotateFirst() error {
	flag := map[keyring.Purpose]string{keyring.Index: "--index "}[t.Purpose]
	return fmt.Errorf("%s is in use by the proxies; run `pgseal keys rotate %s%s` first", t, flag, t.Name)
}

func (o *Operator) target(column, version string) (t target, err error) {
	if entry := o.cfg.Find(column); entry != nil {
		t.entry, column = entry.Owner, entry.Owner.Name
	}
	if t.Key = o.ring.View().State().Version(column, version); t.Key == nil {
		return t, fmt.Errorf("%q has no key with the version %q; see `pgseal keys list`", column, version)
	}
	return t, nil
}

// Destroy takes a key version one step towards erasure: it disables an unused
// key, and erases one whose waiting period is over.
func (o *Operator) Destroy(ctx context.Context, column, version string) error {
	return o.exclusively(ctx, func() error {
		t, err := o.target(column, version)
		switch {
		case err != nil:
			return err
		case t.State == keyring.Destroyed:
			o.report("%s is already destroyed.", t)
			return nil
		case t.State == keyring.Disabled && time.Now().Before(*t.DestroyAfter):
			return fmt.Errorf("%s is disabled, and cannot be erased before %s", t, t.DestroyAfter.UTC().Format(time.RFC3339))
		}
		return o.destroy(ctx, t)
	})
}

// DestroyDue erases every key whose waiting period is over.
func (o *Operator) DestroyDue(ctx context.Context) error {
	return o.exclusively(ctx, func() error {
		var outcomes []error
		for _, key := range o.ring.View().State().Keys {
			if key.State == keyring.Disabled && !time.Now().Before(*key.DestroyAfter) {
				outcomes = append(outcomes, o.destroy(ctx, target{key, o.cfg.Entry(key.Name)}))
			}
		}
		if len(outcomes) == 0 {
			o.report("No key is due to be erased.")
		}
		return errors.Join(outcomes...)
	})
}

func (o *Operator) destroy(ctx context.Context, t target) error {
	wait := o.cfg.Keys.DestroyAfter
	erase := t.State == keyring.Disabled || wait == 0
	action, question := "disable", "Disable %s, to be erased after the waiting period?"
	if erase {
		action, question = "destroy", "Erase %s? This cannot be undone."
	}
	if err := o.checkUnused(ctx, t); err != nil {
		return o.record(event(action, t.Name, t.Version), err)
	}
	if err := o.confirm(question, t); err != nil {
		return err
	}
	if t.State != keyring.Disabled {
		if err := o.disable(ctx, t, event("disable", t.Name, t.Version)); err != nil {
			return err
		}
	}
	if !erase {
		o.report("%s is disabled. After %s, run this again to erase it; until then, --cancel brings it back.",
			t, time.Now().Add(wait).UTC().Format(time.RFC3339))
		return nil
	}
	err := o.changeKey(ctx, t, keyring.Disabled, func(key *keyring.Key) {
		key.State, key.Wrapped, key.DestroyAfter = keyring.Destroyed, nil, new(time.Now().Truncate(time.Second))
	})
	if err := o.record(event("destroy", t.Name, t.Version), err); err != nil {
		return err
	}
	o.scrubKeyTables(ctx)
	o.report("%s is destroyed. Backups taken before now still hold it, wrapped under the root key.", t)
	return nil
}

func (o *Operator) checkUnused(ctx context.Context, t target) error {
	if t.inUse() {
		return t.rotateFirst()
	}
	if err := o.settle(ctx); err != nil {
		return err
	}
	stalled, err := o.ring.Stalled(ctx)
	if err != nil {
		return err
	}
	if len(stalled) > 0 {
		return fmt.Errorf("these proxies are connected but do not answer, and may still use %s: %s; stop them first", t, strings.Join(stalled, ", "))
	}
	n, obstacles, err := o.uses(ctx, t)
	if err != nil {
		return err
	}
	if n > 0 {
		return fmt.Errorf("%d stored values still use %s; run `pgseal keys reencrypt %s` first", n, t, t.Name)
	}
	return blocked(fmt.Sprintf("show that %s is out of use", t), obstacles)
}

// uses counts the values that need a key, and lists the places where it could not look.
func (o *Operator) uses(ctx context.Context, t target) (n int64, obstacles []string, err error) {
	filter := startsWith(crypto.VersionPrefix(t.Version))
	if t.Purpose == keyring.Index {
		if t.State != keyring.Current { // a rotation retires a key only when no value has its hash
			return 0, nil, nil
		}
		filter = func(v string) string { return v + ".hash <> ''" }
	}
	entry := t.entry
	if entry == nil {
		entry = &config.Column{Name: t.Name}
	}
	sealedType, err := o.sealedType(ctx, entry)
	if errors.Is(err, errNoType) && t.entry == nil {
		return 0, nil, nil
	} else if err != nil {
		return 0, nil, err
	}
	columns, obstacles, err := o.reach(ctx, sealedType, false)
	if err != nil {
		return 0, nil, err
	}
	n, err = o.count(ctx, columns, filter)
	return n, obstacles, err
}

func (o *Operator) disable(ctx context.Context, t target, e *audit.Event) error {
	err := o.changeKey(ctx, t, t.State, func(key *keyring.Key) {
		key.State, key.DestroyAfter = keyring.Disabled, new(time.Now().Add(o.cfg.Keys.DestroyAfter).Truncate(time.Second))
	})
	if err := o.record(e, err); err != nil {
		return err
	}
	return o.ring.Barrier(ctx)
}

// changeKey edits a key that is still in the state for which the decision was made.
func (o *Operator) changeKey(ctx context.Context, t target, expected keyring.KeyState, change func(*keyring.Key)) error {
	return o.ring.Edit(ctx, func(keys *keyring.Editor) error {
		key := keys.Version(t.Name, t.Version)
		if key == nil || key.State != expected {
			return fmt.Errorf("another command has changed %s; see `pgseal keys list`", t)
		}
		change(key)
		return nil
	})
}

// Disable stops a data key at once, whatever still needs it. It waits for no other command.
func (o *Operator) Disable(ctx context.Context, column, version string) error {
	t, err := o.target(column, version)
	switch {
	case err != nil:
		return err
	case t.State == keyring.Disabled || t.State == keyring.Destroyed:
		return fmt.Errorf("%s is already %s", t, t.State)
	case t.inUse() && t.Purpose == keyring.Index:
		return t.rotateFirst()
	}
	unreadable := ""
	if o.opts.Confirm != nil { // otherwise counting would only be a delay
		unreadable = o.unreadable(ctx, t)
	}
	if err := o.confirm("Disable %s now? %s", t, unreadable); err != nil {
		return err
	}
	if t.inUse() {
		if err := o.rotateData(ctx, t.entry); err != nil {
			return err
		}
		if t, err = o.target(column, version); err != nil {
			return err
		}
	}
	e := event("disable", t.Name, t.Version)
	e.Message = "emergency"
	if err := o.disable(ctx, t, e); err != nil {
		return err
	}
	o.report("%s is disabled on every proxy.", t)
	o.report("%s", o.unreadable(ctx, t))
	return nil
}

// unreadable never fails, because nothing may stand in the way of an emergency.
func (o *Operator) unreadable(ctx context.Context, t target) string {
	n, obstacles, err := o.uses(ctx, t)
	switch {
	case err != nil:
		return fmt.Sprintf("The values that this makes unreadable could not be counted: %v.", err)
	case len(obstacles) > 0:
		return fmt.Sprintf("This makes at least %d values unreadable. Not counted: %s.", n, strings.Join(obstacles, "; "))
	}
	return fmt.Sprintf("This makes %d values unreadable.", n)
}

// Enable brings a disabled key back, to open values, and cancels its erasure.
func (o *Operator) Enable(ctx context.Context, column, version string) error {
	t, err := o.target(column, version)
	if err != nil {
		return err
	}
	if t.State != keyring.Disabled {
		return fmt.Errorf("%s is %s; only a disabled key can be brought back", t, t.State)
	}
	if err := o.confirm("Enable %s again?", t); err != nil {
		return err
	}
	err = o.changeKey(ctx, t, keyring.Disabled, func(key *keyring.Key) { key.State, key.DestroyAfter = keyring.Retired, nil })
	if err := o.record(event("enable", t.Name, t.Version), err); err != nil {
		return err
	}
	o.report("%s opens values again, and will not be erased.", t)
	return o.ring.Barrier(ctx)
}
