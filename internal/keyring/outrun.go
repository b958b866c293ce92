package keyring

import (
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// Outrun returns an error if an index rotation has moved so far since v that
// what was hashed or compared under v may no longer match the stored hashes.
// Adjacent phases are compatible, so that takes two steps.
func (v *View) Outrun(entry *config.Column) error {
	if k := v.columns[entry.Owner.Name]; k != nil && k.latest.Load().step > k.step+1 {
		return pgerr.New(pgerr.CodeUnavailable, "the index key of %s changed while the statement ran", entry.Name).
			WithHint("Run the statement again.").WithRule("key.stale").WithColumn(entry.Name)
	}
	return nil
}
